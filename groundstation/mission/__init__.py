"""A satellite as data: its packets, commands, calibration and limits."""
