"""Owns the queue of commands and each satellite's counter. It transmits through a channel."""
