"""The decoding graph: H, C, L, G, their composition and its flat form."""
