"""Owns the elements, the schedule, the contacts and the antenna. Other parts see `snapshot.py`."""
