"""Corpora, transcripts and error rates."""
