"""Explicit tone models and the tone rescorer."""
