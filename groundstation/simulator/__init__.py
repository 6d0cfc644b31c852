"""A satellite behind a KISS port."""
