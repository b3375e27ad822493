"""Both passes, for files, corpora and streams."""
