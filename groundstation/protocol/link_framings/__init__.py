"""The ways in which frames are marked off from one another on a socket or a serial line."""
