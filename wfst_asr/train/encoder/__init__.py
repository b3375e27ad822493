"""Training a small network on the states of a frozen, pretrained encoder."""
