"""Sample formats, recordings, sound cards and the transmitter's output. Live inputs are in `modem/sources/`."""
