"""Files: text decoding, audio, atomic writes, versioned archives and errors."""

from wfst_asr._moved import old_attributes

__getattr__ = old_attributes(__name__)
