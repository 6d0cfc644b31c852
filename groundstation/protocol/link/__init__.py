"""AX.25's connected mode, without I/O. Start with `connection.py`."""
