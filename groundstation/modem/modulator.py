"""Turns frames into samples: audio for an FM or SSB transmitter, or IQ."""

import numpy as np

from groundstation.base.errors import StationError
from groundstation.modem.chips import rectangular
from groundstation.modem.compiled import Samples
from groundstation.modem.demodulators.afsk import MARK, SPACE
from groundstation.modem.framers.table import FRAMERS
from groundstation.protocol.waveform import Waveform

LEVEL = 0.5
"""The output level as a fraction of full scale. It leaves room for the pulses' overshoot."""
_AFSK_DEVIATION_HZ = 3000.0
_PULSE_REACH = 6
"""How far a pulse extends each way, in symbols."""
_PULSE_STEPS = 256
_FREQUENCIES = np.fft.rfftfreq(64 * _PULSE_STEPS, 1 / _PULSE_STEPS)
"""The frequencies at which pulses are defined, in multiples of the baud rate."""
_RAMP_S = 0.002
_WIDE_PREAMBLE_BITS = 32 * 8


def check(waveform: Waveform, frame: bytes, sample_rate: float, *, is_iq: bool) -> None:
    """Raise `StationError` if the frame cannot be sent with this waveform and sample rate."""
    framer, baud = FRAMERS[waveform.framing], waveform.baud
    if not framer.min_frame_bytes <= len(frame) <= framer.max_frame_bytes:
        sizes = f"{framer.min_frame_bytes} to {framer.max_frame_bytes}"
        raise StationError(f"a frame in {waveform.framing} has {sizes} bytes, not {len(frame)}")
    if problem := waveform.sampling_problem(sample_rate, is_iq=is_iq):
        raise StationError(problem)
    least = 0.0
    if waveform.modulation == "afsk" and is_iq:
        least = 2 * (_AFSK_DEVIATION_HZ + SPACE * baud)
    elif waveform.modulation == "bpsk" and not is_iq:
        least = 2 * baud * (1.25 + 0.7)
    if sample_rate < least:
        raise StationError(f"{waveform} needs {least:,.0f} samples a second or more, not {sample_rate:,.0f}")


def modulate(
    waveform: Waveform,
    frame: bytes,
    sample_rate: float,
    *,
    is_iq: bool = False,
    preamble_s: float | None = None,
    stretch: float = 0.0,
) -> Samples:
    """Return the samples of one burst that carries the frame.

    The preamble lasts 0.1 s by default; in PANSAT's modes it is at least 32 flags.
    `stretch` lengthens each symbol by that fraction, as Doppler does.
    """
    check(waveform, frame, sample_rate, is_iq=is_iq)
    baud, framer = waveform.baud / (1 + stretch), FRAMERS[waveform.framing]
    if waveform.is_wide:
        # A framer ends with 32 bits, for filters to settle. These modes end with only two flags.
        levels = 1 - 2.0 * framer.bits(frame, max(round((preamble_s or 0) * baud), _WIDE_PREAMBLE_BITS))[:-16]
        signal = rectangular(levels, sample_rate / baud, is_spread=waveform.modulation == "dsss")
        return (np.float32(LEVEL) * signal).astype(np.complex64)
    levels = 2.0 * framer.bits(frame, round((0.1 if preamble_s is None else preamble_s) * baud)) - 1
    places = np.arange(round(len(levels) * sample_rate / baud)) * baud / sample_rate
    if waveform.modulation == "afsk":
        signal = np.sin(_phase(np.where(levels[places.astype(int)] > 0, MARK, SPACE) * baud, sample_rate))
        signal = np.exp(1j * _phase(_AFSK_DEVIATION_HZ * signal, sample_rate)) if is_iq else signal
    elif waveform.modulation == "fsk" and is_iq:
        signal = np.exp(1j * _phase(baud / 4 * _shaped(levels, places, _gaussian()), sample_rate))
    elif waveform.modulation == "fsk":
        signal = _shaped(levels, places, _raised_cosine(0.5, root=False))
    else:
        signal = _shaped(levels, places, _raised_cosine(0.35, root=True)).astype(complex)
        # Audio for SSB has its carrier at 1.5 kHz for 1200 baud, and at 12 kHz for 9600.
        signal = signal if is_iq else signal.real * np.cos(2 * np.pi * 1.25 * places)
    edges = np.minimum(np.minimum(places, places[::-1]) / baud / min(_RAMP_S, 8 / baud), 1)
    return np.asarray(LEVEL * edges * signal, np.complex64 if is_iq else np.float32)


def _phase(frequency_hz: Samples, sample_rate: float) -> Samples:
    return np.cumsum(2 * np.pi / sample_rate * frequency_hz)


def _pulse_of(response: Samples) -> Samples:
    """Return the pulse that has this spectrum at `_FREQUENCIES`, scaled so that equal symbols add up to 1."""
    pulse = np.fft.fftshift(np.fft.irfft(response))
    middle, reach = len(pulse) // 2, _PULSE_REACH * _PULSE_STEPS
    return pulse[middle - reach : middle + reach + 1] * _PULSE_STEPS


def _raised_cosine(roll_off: float, *, root: bool) -> Samples:
    slope = np.clip((_FREQUENCIES - 0.5) / roll_off + 0.5, 0, 1)
    return _pulse_of(np.cos(0.5 * np.pi * slope) ** (1 if root else 2))


def _gaussian(bandwidth: float = 0.5) -> Samples:
    return _pulse_of(np.sinc(_FREQUENCIES) * 0.5 ** (0.5 * (_FREQUENCIES / bandwidth) ** 2))


def _shaped(levels: Samples, places: Samples, pulse: Samples) -> Samples:
    """Return the sum of one pulse for each symbol. Symbols need not be a whole number of samples apart."""
    padded, whole = np.pad(levels, _PULSE_REACH), places.astype(int)
    steps = np.rint((places - whole - 0.5 + _PULSE_REACH) * _PULSE_STEPS).astype(int)
    shifts = range(1 - _PULSE_REACH, _PULSE_REACH)
    return np.sum([padded[whole + _PULSE_REACH + by] * pulse[steps - by * _PULSE_STEPS] for by in shifts], axis=0)  # type: ignore[no-any-return]
