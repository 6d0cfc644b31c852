"""Decisions, free of I/O: delivering a command, what is news, the transmit gate, alarms, schedule and rotator plan."""
