"""Protocols without I/O: KISS, framings, the command envelope, the AX.25 connection, PACSAT and files of frames."""
