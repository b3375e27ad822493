"""Trainers of the bundled punctuation and tone models, which only the recipes call."""
