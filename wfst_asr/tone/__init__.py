"""Explicit tone models and the tone rescorer."""

from wfst_asr._moved import old_attributes

__getattr__ = old_attributes(__name__)
