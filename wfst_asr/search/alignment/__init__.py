"""Forced alignment, with a text that is right or one that may be wrong."""
