"""The numbers that only the metrics show, and the form in which a metric's value is given."""

from collections.abc import Mapping
from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.messages.events import EventSeverity

Point = tuple[str, float | None, dict[str, str]]
"""The metric's name without its prefix, the value or None if it is not known, and the labels."""


@dataclass(frozen=True)
class SatelliteCounts:
    """What has been counted for one satellite since the daemon started."""

    passes: int
    frames_undecoded: int
    frames_sent: int
    records: int
    events: Mapping[EventSeverity, int]
    commands_ended: Mapping[str, int]
    """The number of commands that have ended, by their last stage."""
    commands_under_way: int
    last_unknown: Instant | None


@dataclass(frozen=True)
class StationCounts:
    """What has been counted for the station since the daemon started."""

    connections: Mapping[str, int]
    restarts: Mapping[str, int]
    clock_steps: int
    frames_dropped: int
    frames_oversized: int
    datagrams_dropped: int
    samples_dropped: Mapping[str, int]
    """The number of samples dropped, for each channel that has our modem."""
    dials_hz: Mapping[str, Mapping[str, int]]
    """The radios' frequencies, by channel and then by direction."""
    satellites: Mapping[str, SatelliteCounts]
