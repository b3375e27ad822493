"""CTC networks that were trained elsewhere."""
