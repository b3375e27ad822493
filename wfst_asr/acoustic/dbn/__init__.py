"""Dynamic Bayesian networks as acoustic units: templates, their compiler and their scorer."""

from wfst_asr._moved import old_attributes

__getattr__ = old_attributes(__name__)
