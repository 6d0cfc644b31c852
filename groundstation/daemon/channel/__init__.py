"""Owns the TNCs and their radios. `Channel.transmit` is the only way to the air."""
