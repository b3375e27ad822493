"""Trainers that only the recipes call."""
