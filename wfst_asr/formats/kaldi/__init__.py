"""Kaldi's lattices and graphs."""
