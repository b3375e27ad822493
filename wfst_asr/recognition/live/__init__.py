"""Recognising audio as it arrives."""
