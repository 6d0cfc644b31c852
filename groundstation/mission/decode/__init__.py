"""Decodes frames into values, as a mission file describes them."""
