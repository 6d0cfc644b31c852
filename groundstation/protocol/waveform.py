"""What a modem must know to receive or transmit one direction of a link."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from groundstation.base.errors import StationError, suggestion
from groundstation.protocol.framing import MODEM_FRAMINGS

CHIP_RATE, CODE_CHIPS = 1.25e6, 127
SPREAD_BAUD = CHIP_RATE / CODE_CHIPS
_MAX_AUDIO_BAUD = 19_200
MISSING_EXTRA = 'the modem is not installed; in the project\'s folder, run `pip install ".[modem]"`'


class Modulation(NamedTuple):
    """The limits of one modulation. `modem/receiver.py` and `modem/modulator.py` choose its signal processing."""

    baud_range: tuple[int, int]
    min_samples_per_symbol: tuple[float, float] = (0.0, 0.0)
    """The fewest that can hold the signal, in audio and in IQ. Wide waveforms have limits of their own."""


MODULATIONS = {
    "afsk": Modulation((1200, 19_200), (4.4, 5.0)),
    "fsk": Modulation((1200, 19_200), (1.9, 1.5)),
    "bpsk": Modulation((1200, 100_000), (2.4, 1.5)),
    "dsss": Modulation((9842, 9843)),
}
# A Gaussian filter changes nothing for a receiver that learns the shape of the pulses.
_ALIASES = {"gmsk": "fsk", "gfsk": "fsk", "msk": "fsk"}


def modulation_named(name: str) -> str:
    """Return a modulation's canonical name, given that name or an alias in either case."""
    known = _ALIASES.get(name.lower(), name.lower())
    if known not in MODULATIONS:
        raise StationError(f"no modulation {name[:30]!r}; {suggestion(name, [*MODULATIONS, *_ALIASES])}")
    return known


@dataclass(frozen=True)
class Waveform:
    """A modulation at a baud rate, with its framing. Constructing one that our modem lacks raises `StationError`."""

    modulation: str
    baud: float
    framing: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "modulation", modulation_named(self.modulation))
        # The spread mode has one rate, which people give as its chips or as its bits, rounded.
        if self.modulation == "dsss" and (self.baud == CHIP_RATE or abs(self.baud - SPREAD_BAUD) < 50):
            object.__setattr__(self, "baud", SPREAD_BAUD)
        low, high = MODULATIONS[self.modulation].baud_range
        if not low <= self.baud <= high:
            raise StationError(f"the modem has {self.modulation} from {low} to {high} baud, not at {self.baud:g}")
        if self.framing not in MODEM_FRAMINGS:
            raise StationError(
                f"the modem has no framing {self.framing[:30]!r}; {suggestion(self.framing, MODEM_FRAMINGS)}"
            )

    @property
    def is_wide(self) -> bool:
        """Whether it is too wide for audio. Such a waveform is bursts of rectangular chips or bits, as PANSAT's."""
        return self.modulation == "dsss" or self.baud > _MAX_AUDIO_BAUD

    @property
    def working_rate(self) -> float:
        """The lowest sample rate to which samples are decimated. It leaves room for a signal that is 20 kHz off."""
        if not self.is_wide:
            return 56e3
        return self.min_sample_rate(is_iq=True) * (1 if self.modulation == "dsss" else 1.15)

    def min_sample_rate(self, *, is_iq: bool) -> float:
        """Return the lowest sample rate that can hold the signal."""
        if self.is_wide:
            return 2.4e6 if self.modulation == "dsss" else 3.2 * self.baud
        in_audio, in_iq = MODULATIONS[self.modulation].min_samples_per_symbol
        return self.baud * (in_iq if is_iq else in_audio)

    def sampling_problem(self, sample_rate: float, *, is_iq: bool) -> str | None:
        """Return why such samples cannot hold this waveform, or None if they can."""
        min_rate, needs_iq = self.min_sample_rate(is_iq=is_iq), is_iq or self.is_wide
        # The rate given may be a measured one, slightly below the nominal.
        if sample_rate >= 0.999 * min_rate and needs_iq == is_iq:
            return None
        given = f"{sample_rate:,.0f}" if needs_iq == is_iq else "audio"
        return f"{self} needs {'IQ' if needs_iq else 'audio'} at {min_rate:,.0f} samples a second or more, not {given}"

    def __str__(self) -> str:
        return f"{self.modulation} {self.baud:g} {self.framing}"


def usable_waveforms(waveforms: Sequence[Waveform], sample_rate: float, *, is_iq: bool) -> list[Waveform]:
    """Return the waveforms that such samples can hold. If there is none, raise an error with each one's reason."""
    problems = [each.sampling_problem(sample_rate, is_iq=is_iq) for each in waveforms]
    if all(problems):
        raise StationError("\n".join(filter(None, problems)))
    return [each for each, problem in zip(waveforms, problems, strict=True) if not problem]


def has_modem() -> bool:
    """Return whether the `modem` extra is installed, without importing it."""
    return importlib.util.find_spec("numba") is not None
