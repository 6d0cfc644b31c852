"""Finding, reading and checking the station file."""
