"""What a modem must know to receive or transmit one direction of a link."""

from dataclasses import dataclass

from groundstation.errors import StationError, suggestion

BAUD_RANGES = {"afsk": (1200, 19_200), "fsk": (1200, 19_200), "bpsk": (1200, 19_200)}
"""The modulations that our modem has, and their lowest and highest rates."""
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
        low, high = BAUD_RANGES[self.modulation]
        if not low <= self.baud <= high:
            raise StationError(f"the modem has {self.modulation} from {low} to {high} baud, not at {self.baud:g}")
        if self.framing not in MODEM_FRAMINGS:
            raise StationError(
                f"the modem has no framing {self.framing[:30]!r}; {suggestion(self.framing, MODEM_FRAMINGS)}"
            )

    def least_sample_rate(self, *, is_iq: bool) -> float:
        """Below this, the signal cannot be in the samples."""
        in_audio, in_iq = {"afsk": (4.4, 5.0), "fsk": (1.9, 1.5), "bpsk": (2.4, 1.5)}[self.modulation]
        return self.baud * (in_iq if is_iq else in_audio)

    def __str__(self) -> str:
        return f"{self.modulation} {self.baud:g} {self.framing}"
