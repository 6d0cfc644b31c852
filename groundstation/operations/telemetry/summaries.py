"""Frames and their packets, as MQTT, the pages and the CLI show them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.messages.events import EventText
from groundstation.messages.modem import Measurement
from groundstation.operations.telemetry.identify import IdentifiedFrame
from groundstation.settings.model import UNKNOWN


@dataclass
class PacketSummary:
    """One packet that ends in a frame, or one of its records that has a time of its own."""

    name: str
    time: Instant | None
    """Its own time if it has one, and otherwise its frame's."""
    values: dict[str, float | None]
    text: dict[str, str]
    event: EventText | None = None
    stored: bool = False
    """Whether it is from the past, and so not among the present values."""


@dataclass
class FrameSummary:
    """A frame, with what was decoded from it."""

    id: int | None
    time: Instant | None
    satellite: str
    hex: bytes
    source: str | None
    destination: str | None
    packet: str | None
    """The name of its first packet."""
    values: dict[str, float | None]
    """Those of all its packets that are not stored. Of two with one name, it has the later."""
    text: dict[str, str]
    records: list[dict[str, float | None]]
    """The values of each of its packets and records that is stored."""
    packets: Sequence[PacketSummary] = ()
    warnings: Sequence[str] = ()
    """What is missing before it, and what in it gave no values or may have given wrong ones."""
    frames_missing: int = 0
    """How many frames of its virtual channel were not heard before it."""
    reason: str | None = None
    """Why it gives no values."""
    antenna_on: str | None = None
    channel: str | None = None
    stale: str | None = None
    """Why this is an old packet, whose values are left out."""
    ebn0_db: float | None = None
    """The measured Eb/N0. This and the next four fields come only from our own modem."""
    frequency_offset_hz: float | None = None
    frequency_hz: float | None = None
    repaired: bool = False
    rate_bps: float | None = None
    partners: tuple[str, ...] = ()
    """The partner stations that heard it. If there is no `channel`, only they did."""
    wired: bool = False
    """Whether it came over a cable on the bench."""

    def note_measurement(self, measured: Measurement) -> None:
        self.ebn0_db, self.repaired, self.rate_bps = measured.ebn0_db, measured.repaired, measured.rate_bps
        self.frequency_offset_hz, self.frequency_hz = measured.frequency_offset_hz, measured.frequency_hz


def summary(
    identified: IdentifiedFrame, time: Instant | None, packets: Sequence[PacketSummary], warnings: Sequence[str] = ()
) -> FrameSummary:
    """Summarise a frame, given its packets as they are shown and any warnings beside its own."""
    contents = identified.contents
    values: dict[str, float | None] = {}
    text: dict[str, str] = {}
    records = []
    for each in packets:
        if each.stored:
            records.append(each.values)
        else:
            values |= each.values
            text |= each.text
    return FrameSummary(
        None,
        time,
        identified.mission.name if identified.mission else UNKNOWN,
        identified.frame.data,
        contents.source if contents else None,
        contents.destination if contents else None,
        identified.packets[0].packet if identified.packets else None,
        values,
        text,
        records,
        packets,
        [*identified.gaps, *identified.warnings, *warnings],
        identified.frames_missing,
        identified.reason,
    )
