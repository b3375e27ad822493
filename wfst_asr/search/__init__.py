"""Token passing and forced alignment."""
