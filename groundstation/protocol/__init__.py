"""KISS, AX.25 and the command envelope: bytes in, values out."""
