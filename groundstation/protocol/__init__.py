"""KISS, framings and the command envelope: bytes in, values out."""
