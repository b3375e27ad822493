"""Making the punctuation model: its examples, its network, its pause weights and its word list."""
