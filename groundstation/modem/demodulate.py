"""Demodulates a whole recording, or any finite run of samples."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from groundstation.base.errors import StationError
from groundstation.modem.bank import ReceiverBank
from groundstation.modem.compiled import Samples
from groundstation.modem.front_end import FrontEnd
from groundstation.modem.levels import LevelMonitor
from groundstation.modem.modulator import modulate
from groundstation.modem.receiver import Demodulated
from groundstation.modem.samples.recording import Recording
from groundstation.protocol.waveform import Waveform, usable_waveforms

_USUAL_RATES = (48_000, 44_100, 96_000, 22_050, 24_000, 192_000, 240_000, 250_000)
_MAX_SAMPLES_RETRIED = 750_000


def frames_in(
    blocks: Iterable[Samples],
    waveforms: Sequence[Waveform],
    sample_rate: float,
    *,
    is_iq: bool,
    offset_hz: float = 0.0,
    repairs: bool = False,
) -> Iterator[Demodulated]:
    """Yield the frames in a run of blocks. `offset_hz` says where to look in IQ, if far from the centre."""
    # A recording of one of a mission's modes may be too narrow for another.
    waveforms = usable_waveforms(waveforms, sample_rate, is_iq=is_iq)
    front_end = FrontEnd(sample_rate, is_iq=is_iq, min_rate=max(each.working_rate for each in waveforms))
    bank = ReceiverBank(front_end.sample_rate, is_iq=is_iq, repairs=repairs)
    shift_hz = (lambda _: offset_hz) if offset_hz else None
    bank.listen_for(waveforms)
    for block in blocks:
        yield from bank.feed(front_end.feed(block, shift_hz))
    yield from bank.feed(front_end.finish(shift_hz))
    yield from bank.finish()


def warm_up(waveform: Waveform, sample_rate: float, *, is_iq: bool) -> None:
    """Compile or load the inner loops now, so that this does not happen in the first seconds of a pass."""
    numbers = 0.01 * np.random.default_rng(0).standard_normal(2 * round(sample_rate / 2), np.float32)
    samples = numbers.view(np.complex64) if is_iq else numbers
    if waveform.is_wide:
        # Most of a wide receiver's code runs only on a burst, and some of it only on a steady carrier.
        burst = modulate(waveform, bytes(range(20)), sample_rate, is_iq=True)
        samples[: len(burst)] += burst
        samples += np.float32(0.1)
    list(frames_in([samples], [waveform], sample_rate, is_iq=is_iq, offset_hz=1.0))


def read_recording(
    recording: Recording,
    waveforms: Sequence[Waveform],
    *,
    offset_hz: float = 0.0,
    repairs: bool = False,
    progress: Callable[[int], None] = lambda _: None,
) -> Iterator[Demodulated]:
    """Yield the frames in a recording. Afterwards, its `problems` say what may have cost frames."""
    if recording.may_be_audio and recording.is_iq and any(each.modulation in ("afsk", "fsk") for each in waveforms):
        recording.take_as_audio()
        recording.problems.append("the two channels are not I and Q, so they are taken as audio")
    if offset_hz and not (recording.is_iq and abs(offset_hz) < recording.sample_rate / 2):
        raise StationError("an offset needs IQ, and must lie within half its sample rate")
    levels = LevelMonitor()
    beginning: list[Samples] = []
    count = 0

    def watched() -> Iterator[Samples]:
        seen = 0
        for block in recording.blocks:
            levels.note(block)
            if seen < _MAX_SAMPLES_RETRIED:
                beginning.append(block)
            seen += len(block)
            progress(len(block))
            yield block

    options = {"is_iq": recording.is_iq, "repairs": repairs}
    for frame in frames_in(watched(), waveforms, recording.sample_rate, offset_hz=offset_hz, **options):
        count += 1
        yield frame
    if problem := levels.problem() or (None if levels.count else "there are no samples in it"):
        recording.problems.append(problem)
    elif not count:
        recording.problems.append(_explain_no_frames(np.concatenate(beginning), waveforms, recording))


def _explain_no_frames(beginning: Samples, waveforms: Sequence[Waveform], recording: Recording) -> str:
    """Explain why no frames were found. A wrong sample rate looks like noise, so other rates are tried."""
    for rate in (each for each in _USUAL_RATES if each != recording.sample_rate and each * 30 > len(beginning) // 2):
        with suppress(StationError):
            if any(frames_in([beginning], waveforms, rate, is_iq=recording.is_iq)):
                text = f"no frames at {recording.sample_rate:,.0f} samples a second, but some with --sample-rate {rate}"
                # To the demodulator, a wrong sample rate and a wrong baud rate look the same.
                baud = waveforms[0].baud * recording.sample_rate / rate
                return f"{text}; if the rate is right, the signal is of {baud:g} baud" if baud % 600 == 0 else text
    advice = (
        "that the signal is within 20 kHz of the middle or of --offset-hz" if recording.is_iq else "the audio's filter"
    )
    return f"no frames were found; check the mode, the sample rate, and {advice}"
