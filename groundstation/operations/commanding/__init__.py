"""Decisions about commands: the gate, the order of sending, delivery and evidence."""
