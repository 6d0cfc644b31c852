"""The numbers that only the metrics show."""

from collections.abc import Mapping
from dataclasses import dataclass

from groundstation.times import Instant


@dataclass(frozen=True)
class SatelliteTallies:
    """What has been counted for one satellite since the daemon started."""

    passes: int
    frames_undecoded: int
    frames_sent: int
    records: int
    commands_ended: Mapping[str, int]
    """By their last stage."""
    commands_under_way: int
    last_unknown: Instant | None


@dataclass(frozen=True)
class Tallies:
    """What has been counted for the station since the daemon started."""

    connections: Mapping[str, int]
    restarts: Mapping[str, int]
    clock_steps: int
    frames_dropped: int
    frames_oversized: int
    samples_dropped: Mapping[str, int]
    """By each channel that has our modem."""
    dials_hz: Mapping[str, Mapping[str, int]]
    """By channel, then by direction."""
    satellites: Mapping[str, SatelliteTallies]
