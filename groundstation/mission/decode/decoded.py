"""What decoding gives: one packet's values, with its own time, its records and its event."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from groundstation.messages.events import EventText
from groundstation.mission.layers.joining import Unwrapped
from groundstation.mission.primitives.cursor import DecodeError, Readings
from groundstation.mission.primitives.formula import Latest


class OwnTime(NamedTuple):
    """The time that a packet or a record gives for itself."""

    seconds: float | None
    """A Unix time, or if there is a `boot`, the reading of the on-board clock. None if it cannot be read."""
    epoch: float | None = None
    """The time that a clock shows which has never been set."""
    boot: int | None = None


@dataclass(slots=True)
class Entry:
    """One thing that a packet gives to be filed: its own values, or one of its records that has a time."""

    readings: Readings
    time: OwnTime | None = None
    is_stored: bool = False
    """Whether the mission says that it was kept on board."""
    event: EventText | None = None
    checksum: int | None = None
    """The CRC-32 of its bytes, if it has its own time. The two tell it from any other, however often it is sent."""
    number: int | None = None
    """A record's number in the satellite's `[history]`."""


class Rereader(NamedTuple):
    """Reads a packet again, once the values that its formulas take from other packets are known."""

    needs: frozenset[Latest]
    read: Callable[[Sequence[Mapping[str, float | None]]], "Decoded"]
    """Takes those values by their keys, once for each of the packet's entries."""


@dataclass(slots=True)
class Decoded:
    """The values of one packet, or of all the packets in a frame taken together."""

    packet: str
    readings: Readings
    records: list[Readings] | None = None
    """The records that have their own times. In a stored packet, its own readings then only describe them."""
    replies: list[tuple[str, dict[str, float | str | None]]] = field(default_factory=list)
    """For each packet that may answer a command: its name, and its scope for formulas."""
    entries: list[Entry] = field(default_factory=list)
    bytes_left_over: int = 0
    origin: Unwrapped | None = field(default=None, compare=False, repr=False)
    """The packet's bytes, and how they came."""
    has_own_time: bool = False
    following: Unwrapped | DecodeError | None = field(default=None, compare=False, repr=False)
    """The packet that begins where this one's fields end, in a layer whose packets have no length."""
    again: Rereader | None = field(default=None, compare=False, repr=False)


def merged(packets: Sequence[Decoded]) -> Decoded | None:
    """Return a frame's packets as one. Of two values with one name, it has the later. Records displace live values."""
    if len(packets) < 2:
        return packets[0] if packets else None
    replies = [reply for each in packets for reply in each.replies]
    entries = [entry for each in packets for entry in each.entries]
    if first := next((each for each in packets if each.records is not None), None):
        records = [record for each in packets for record in each.records or ()]
        return Decoded(first.packet, first.readings, records, replies, entries)
    readings = Readings()
    for each in packets:
        readings.values |= each.readings.values
        readings.faults |= each.readings.faults
        readings.text |= each.readings.text
    return Decoded(packets[0].packet, readings, None, replies, entries)
