"""The requests that the pages send to the daemon, besides those for its status and its schedule."""

from __future__ import annotations

from dataclasses import dataclass

from groundstation.messages.requests import Request
from groundstation.messages.signal import PassSignal
from groundstation.operations.tracking.pass_capacity import PassPoint
from groundstation.orbit.ground_track import GroundTrack


@dataclass(frozen=True)
class GetPassCurve(Request[list[PassPoint]]):
    """Asks for the prediction of a satellite's present or next pass."""

    action = "pass_curve"
    role = "observer"
    satellite: str


@dataclass(frozen=True)
class GetSignal(Request[PassSignal]):
    """Asks what our modem has measured in this pass since `after`, a time in Unix seconds."""

    action = "signal"
    role = "observer"
    satellite: str
    after: float


@dataclass(frozen=True)
class GetGroundTrack(Request[GroundTrack | None]):
    """Asks for a satellite's ground track."""

    action = "ground_track"
    role = "observer"
    satellite: str
