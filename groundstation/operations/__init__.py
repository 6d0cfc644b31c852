"""Decisions, free of I/O: commands, the transmit gate, alarms, schedule and rotator plan."""
