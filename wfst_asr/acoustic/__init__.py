"""Acoustic models: scorers, unit topologies and state tying."""

from wfst_asr._moved import old_attributes

__getattr__ = old_attributes(__name__)
