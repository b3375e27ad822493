"""Chinese text and Mandarin's phones."""
