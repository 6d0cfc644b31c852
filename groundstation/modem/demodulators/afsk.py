"""AFSK from the audio of an FM receiver."""

from groundstation.modem.demodulators import tones
from groundstation.modem.demodulators.lane import Lane
from groundstation.modem.demodulators.spectrum import Spectrum

MARK, SPACE = 1.0, 11 / 6
"""The tones in multiples of the baud rate: 1200 and 2200 Hz at 1200 baud."""

_CENTRE = 1.45
_MAX_RATE_ERROR = 0.04


def demodulate(spectrum: Spectrum) -> list[Lane]:
    """Return lanes for three pairs of tones. Each pair also copes with a signal that is well off its frequencies."""
    samples = tones.prepared(spectrum, _CENTRE, 1.05)

    # Bell 202, with a long and a short memory of the phase; tones an octave apart; and the narrow shift of FFSK.
    mark, space, octave, fifth = (each - _CENTRE for each in (MARK, SPACE, 2, 1.5))
    return [
        *tones.demodulate(samples, mark, space, 160, _MAX_RATE_ERROR, (0.9, 0.6), "strengths"),
        *tones.demodulate(samples, mark, octave, 64, _MAX_RATE_ERROR, (0.8,), "low tone"),
        *tones.demodulate(samples, mark, fifth, 96, _MAX_RATE_ERROR, (0.8,)),
    ]
