"""What a modem must know to receive or transmit one direction of a link."""

import importlib.util
from dataclasses import dataclass

from groundstation.errors import StationError, suggestion

CHIP_RATE, CODE_CHIPS = 1.25e6, 127
SPREAD_BAUD = CHIP_RATE / CODE_CHIPS
BAUD_RANGES = {"afsk": (1200, 19_200), "fsk": (1200, 19_200), "bpsk": (1200, 100_000), "dsss": (9842, 9843)}
"""The modulations that our modem has, and their lowest and highest rates."""
_FASTEST_IN_AUDIO = 19_200
MISSING_EXTRA = 'the modem is not installed; in the project\'s folder, run `pip install ".[modem]"`'
MODEM_FRAMINGS = ("ax25", "ax25-g3ruh", "ax100-golay", "ax100-rs")

# A Gaussian filter changes nothing for a receiver that learns the shape of the pulses.
_OTHER_NAMES = {"gmsk": "fsk", "gfsk": "fsk", "msk": "fsk"}


def modulation_named(name: str) -> str:
    known = _OTHER_NAMES.get(name.lower(), name.lower())
    if known not in BAUD_RANGES:
        raise StationError(f"no modulation {name[:30]!r}; {suggestion(name, [*BAUD_RANGES, *_OTHER_NAMES])}")
    return known


@dataclass(frozen=True)
class Waveform:
    """A modulation at a rate, with its framing. One that can be made is one that our modem has."""

    modulation: str
    baud: float
    framing: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "modulation", modulation_named(self.modulation))
        # The spread mode has one rate, which people give as its chips or as its bits, rounded.
        if self.modulation == "dsss" and (self.baud == CHIP_RATE or abs(self.baud - SPREAD_BAUD) < 50):
            object.__setattr__(self, "baud", SPREAD_BAUD)
        low, high = BAUD_RANGES[self.modulation]
        if not low <= self.baud <= high:
            raise StationError(f"the modem has {self.modulation} from {low} to {high} baud, not at {self.baud:g}")
        if self.framing not in MODEM_FRAMINGS:
            raise StationError(
                f"the modem has no framing {self.framing[:30]!r}; {suggestion(self.framing, MODEM_FRAMINGS)}"
            )

    @property
    def is_wide(self) -> bool:
        """Too wide for audio: bursts of rectangular chips or bits, as PANSAT sends them."""
        return self.modulation == "dsss" or self.baud > _FASTEST_IN_AUDIO

    @property
    def working_rate(self) -> float:
        """Faster samples are thinned out, but not below this. It leaves room for a signal that is 20 kHz off."""
        return self.least_sample_rate(is_iq=True) * (1 if self.modulation == "dsss" else 1.15) if self.is_wide else 56e3

    def least_sample_rate(self, *, is_iq: bool) -> float:
        """Below this, the signal cannot be in the samples."""
        if self.is_wide:
            return 2.4e6 if self.modulation == "dsss" else 3.2 * self.baud
        in_audio, in_iq = {"afsk": (4.4, 5.0), "fsk": (1.9, 1.5), "bpsk": (2.4, 1.5)}[self.modulation]
        return self.baud * (in_iq if is_iq else in_audio)

    def misfit(self, sample_rate: float, *, is_iq: bool) -> str | None:
        """Why such samples cannot hold it."""
        least, needs_iq = self.least_sample_rate(is_iq=is_iq), is_iq or self.is_wide
        # A rate may be given as its crystal really runs.
        if sample_rate >= 0.999 * least and needs_iq == is_iq:
            return None
        given = f"{sample_rate:,.0f}" if needs_iq == is_iq else "audio"
        return f"{self} needs {'IQ' if needs_iq else 'audio'} at {least:,.0f} samples a second or more, not {given}"

    def __str__(self) -> str:
        return f"{self.modulation} {self.baud:g} {self.framing}"


def has_modem() -> bool:
    return importlib.util.find_spec("numba") is not None
