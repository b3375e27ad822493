"""Searching for given phrases within other speech."""
