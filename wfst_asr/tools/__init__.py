"""What else a model can do: align, check tones, match words, validate and describe."""
