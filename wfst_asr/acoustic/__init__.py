"""Acoustic models: scorers, unit topologies and state tying."""
