"""The members of the second pass."""
