"""English text: numbers as they are said and written, and the built-in rules of grammars."""
