"""Transcripts and lattices in other programs' formats."""
