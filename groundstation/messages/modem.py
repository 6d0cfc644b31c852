"""What the daemon and the modem's process say to each other: one line of JSON each, with the class's name as `kind`.

Times are on the host's monotonic clock, which both processes share.
"""

import json
from dataclasses import dataclass, field
from typing import TypeAlias, get_args

from groundstation.serialise import from_plain, members, to_json

WaveformName: TypeAlias = tuple[str, float, str]
"""Modulation, baud rate and framing."""
WATERFALL_BINS, WATERFALL_FLOOR = 128, 100


@dataclass(frozen=True)
class Measurement:
    """What our modem measured of one frame."""

    ebn0_db: float
    frequency_offset_hz: float | None
    """From where the frame was expected, with the predicted Doppler taken off. None from audio."""
    frequency_hz: float | None = None
    """Where it was heard, if the modem tunes the receiver."""
    repaired: bool = False
    rate_bps: float | None = None
    """Of the mode in which it came."""


@dataclass(frozen=True)
class Listen:
    """To the modem: what to listen for, from now on."""

    waveforms: list[WaveformName]
    frequency_hz: float | None = None
    doppler: list[tuple[float, float]] = field(default_factory=list)
    """Times, and the shift in hertz at each."""
    keep_as: str | None = None
    """The satellite, under whose name the samples are kept and a waterfall is made; None between passes."""


@dataclass(frozen=True)
class SendFrame:
    """To the modem: a frame that the gate has let through."""

    hex: bytes
    waveform: WaveformName
    begin_by_s: float
    """After this the gate's word no longer holds, and the frame is dropped."""


@dataclass(frozen=True)
class FrameHeard:
    """From the modem: a frame, and when it ended."""

    hex: bytes
    ended_s: float
    measurement: Measurement


@dataclass(frozen=True)
class SpectrumRow:
    """From the modem, each second of a pass: one row of the waterfall."""

    ended_s: float
    low_hz: float
    high_hz: float
    levels: bytes
    """From the lowest frequency up, in half decibels, with the noise at `WATERFALL_FLOOR`."""


@dataclass(frozen=True)
class SendingOver:
    """From the modem: the last `SendFrame` has been transmitted, or else why not."""

    problem: str | None = None


@dataclass(frozen=True)
class ModemHealth:
    """From the modem, twice a second."""

    input_problem: str | None
    """Why no samples are coming."""
    warning: str | None = None
    """What is wrong with those that do come."""
    samples_dropped: int = 0
    is_starting: bool = False


ModemMessage: TypeAlias = Listen | SendFrame | FrameHeard | SpectrumRow | SendingOver | ModemHealth
_KINDS = {kind.__name__: kind for kind in get_args(ModemMessage)}


def to_line(message: ModemMessage) -> bytes:
    return to_json({"kind": type(message).__name__, **members(message)}).encode() + b"\n"


def from_line(line: bytes) -> ModemMessage:
    fields = json.loads(line)
    message: ModemMessage = from_plain(_KINDS[fields["kind"]], fields)
    return message
