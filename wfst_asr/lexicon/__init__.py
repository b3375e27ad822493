"""Pronunciations and word segmentation."""
