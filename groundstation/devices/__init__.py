"""The TNC, the rotator and the radio."""
