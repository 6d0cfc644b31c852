"""The messages that go to the MQTT broker."""

from typing import NamedTuple


class Message(NamedTuple):
    """One MQTT message, ready to publish."""

    topic: str
    """The topic. In the outbox it is only the part below groundstation/STATION/."""
    payload: str
    retain: bool = False
