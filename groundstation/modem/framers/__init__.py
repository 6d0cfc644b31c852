"""From bits to frames and back. To add a framing, add a file here and a row to `table.py`."""
