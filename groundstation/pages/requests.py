"""What the pages ask of the daemon, beside its status and its schedule."""

from __future__ import annotations

from dataclasses import dataclass

from groundstation.messages.requests import Request
from groundstation.messages.signal import PassSignal
from groundstation.operations.worth import PassPoint
from groundstation.orbit.ground_track import GroundTrack


@dataclass(frozen=True)
class GetPassCurve(Request[list[PassPoint]]):
    """Asks for the prediction of a satellite's present or next pass."""

    action = "pass_curve"
    role = "observer"
    satellite: str


@dataclass(frozen=True)
class GetSignal(Request[PassSignal]):
    """Asks what our modem has measured in this pass, after a time in Unix seconds."""

    action = "signal"
    role = "observer"
    satellite: str
    after: float


@dataclass(frozen=True)
class GetGroundTrack(Request[GroundTrack | None]):
    """Asks what a satellite is flying over."""

    action = "ground_track"
    role = "observer"
    satellite: str
