"""Word lattices and what is read from them."""

from wfst_asr._moved import old_attributes

__getattr__ = old_attributes(__name__)
