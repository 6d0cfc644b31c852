"""A simulated satellite behind a KISS port.

`server.py` is the TNC and the radio path. It knows a spacecraft only by `interface.py`, and `spacecraft.py` chooses
one for the mission. `pansat/` holds PANSAT's, and `generic/` makes one from any mission file.
"""

FIRST_ORBIT_S = 5700.0
"""A demo or a rehearsal flies this long before its first pass, so that there are records to download."""
