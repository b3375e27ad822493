"""Training tone models."""
