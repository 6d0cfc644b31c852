"""Frames written as text. Whatever could be read in two ways is refused, since a wrong frame would look like data."""
