"""Files: text decoding, audio, atomic writes, versioned archives and errors."""
