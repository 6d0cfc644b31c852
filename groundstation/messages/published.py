"""What goes to the broker."""

from typing import NamedTuple


class Message(NamedTuple):
    """One MQTT message, ready to publish."""

    topic: str
    """In the outbox, the part below groundstation/STATION/."""
    payload: str
    retain: bool = False
