"""The tables of a mission file that describe packets and commands."""
