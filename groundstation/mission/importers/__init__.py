"""Writes mission files from the dictionaries of other ground systems."""
