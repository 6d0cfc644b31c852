"""What the daemon and the modem's process say to each other: one line of JSON each, with the class's name as `kind`.

Times are on the host's monotonic clock, which both processes share.
"""

import json
from dataclasses import dataclass, field
from typing import TypeAlias, get_args

from groundstation.base.serialise import from_plain, members, to_json

WaveformName: TypeAlias = tuple[str, float, str]
"""A waveform's modulation, baud rate and framing."""
WATERFALL_BINS = 128
WATERFALL_FLOOR = 100


@dataclass(frozen=True)
class Measurement:
    """What our modem measured of one frame."""

    ebn0_db: float
    frequency_offset_hz: float | None
    """The offset from the expected frequency, with the predicted Doppler taken off. None for audio input."""
    frequency_hz: float | None = None
    """The frequency on which it was heard, if the modem tunes the receiver."""
    repaired: bool = False
    rate_bps: float | None = None
    """The data rate of the mode in which it came."""


@dataclass(frozen=True)
class Listen:
    """To the modem: what to listen for, from now on."""

    waveforms: list[WaveformName]
    frequency_hz: float | None = None
    doppler: list[tuple[float, float]] = field(default_factory=list)
    """The Doppler curve, as pairs of a time and a shift in hertz."""
    keep_as: str | None = None
    """The satellite, under whose name the samples are kept and a waterfall is made; None between passes."""


@dataclass(frozen=True)
class SendFrame:
    """To the modem: a frame that the gate has let through."""

    hex: bytes
    waveform: WaveformName
    begin_by_s: float
    """The latest time to begin. After it the gate's permission has lapsed, and the frame is dropped."""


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
    """The levels from the lowest frequency up, in half decibels, with the noise at `WATERFALL_FLOOR`."""


@dataclass(frozen=True)
class SendingOver:
    """From the modem: the last `SendFrame` has been transmitted, or else why not."""

    problem: str | None = None
    is_dropped: bool = False
    """Whether it is certain that no part of the frame went on the air."""


@dataclass(frozen=True)
class ModemHealth:
    """From the modem, twice a second: the state of its input and its output."""

    input_problem: str | None
    """Why no samples are coming."""
    warning: str | None = None
    """What is wrong with the samples that do come."""
    samples_dropped: int = 0
    is_starting: bool = False
    output_problem: str | None = None
    """Why no frame could be transmitted now."""
    is_keyed: bool | None = None
    """Whether the transmitter is keyed. None if the radio cannot tell, or the modem keys none."""


ModemMessage: TypeAlias = Listen | SendFrame | FrameHeard | SpectrumRow | SendingOver | ModemHealth
_KINDS = {kind.__name__: kind for kind in get_args(ModemMessage)}


def to_line(message: ModemMessage) -> bytes:
    return to_json({"kind": type(message).__name__, **members(message)}).encode() + b"\n"


def from_line(line: bytes) -> ModemMessage:
    fields = json.loads(line)
    message: ModemMessage = from_plain(_KINDS[fields["kind"]], fields)
    return message
