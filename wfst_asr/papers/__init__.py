"""The papers' methods as they were published, to compare and test against."""
