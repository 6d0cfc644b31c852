"""A satellite behind a KISS port."""

FIRST_ORBIT_S = 5700.0
"""A demo or a rehearsal flies this long before its first pass, so that there are records to download."""
