"""Checking the tones of a known text."""
