"""A speech recogniser built on weighted finite-state transducers."""
