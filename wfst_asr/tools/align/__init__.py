"""The times of a transcript's words, syllables and phones."""

from wfst_asr.tools.align.job import AlignJob

__all__ = ["AlignJob"]
