"""Grammars and lists: reading them, compiling them, and what a sentence means."""
