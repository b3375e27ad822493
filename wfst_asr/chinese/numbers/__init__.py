"""Numbers between their written and spoken forms, by pynini grammars."""
