"""Encodes commands into bytes, as a mission file describes them."""
