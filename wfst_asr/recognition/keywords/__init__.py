"""Finding phrases in recordings, and listening for wake words."""

from wfst_asr.recognition.keywords.spotter import Spotter

__all__ = ["Spotter"]
