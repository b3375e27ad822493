"""Decoding and rescoring a corpus, and the folder that holds the result."""
