"""Owns the frames heard, the latest values and the alarms. Other parts see `snapshot.py`."""
