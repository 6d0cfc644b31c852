"""Several receivers on one stream, each at the sample rate that suits its waveform."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from groundstation.modem.compiled import Samples
from groundstation.modem.front_end import FrontEnd
from groundstation.modem.receiver import Demodulated, SampleReceiver
from groundstation.protocol.waveform import Waveform


class _Branch:
    """One receiver and its front end. It joined the stream at `began_s`."""

    def __init__(self, waveform: Waveform, sample_rate: float, is_iq: bool, repairs: bool, began_s: float) -> None:
        self.front_end = FrontEnd(sample_rate, is_iq=is_iq, min_rate=waveform.working_rate)
        self.receiver = SampleReceiver(waveform, self.front_end.sample_rate, is_iq=is_iq, repairs=repairs)
        self.began_s = began_s


class ReceiverBank:
    """A set of receivers that listens for several waveforms at once, to follow a satellite between modes."""

    def __init__(self, sample_rate: float, *, is_iq: bool, repairs: bool = False) -> None:
        self._sample_rate, self._is_iq, self._repairs = sample_rate, is_iq, repairs
        self._branches: dict[Waveform, _Branch] = {}
        self._count = 0

    def listen_for(self, waveforms: Iterable[Waveform]) -> None:
        """Set the waveforms to listen for. One that was already in the set keeps its receiver and its state."""
        now_s = self._count / self._sample_rate
        self._branches = {
            each: self._branches.get(each) or _Branch(each, self._sample_rate, self._is_iq, self._repairs, now_s)
            for each in waveforms
        }

    def feed(self, samples: Samples) -> list[Demodulated]:
        """Pass samples to every receiver, and return the new frames in the order in which they ended."""
        self._count += len(samples)
        return self._gather(lambda each: each.receiver.feed(each.front_end.feed(samples)))

    def peek(self) -> list[Demodulated]:
        """Return the frames still inside the receivers, without ending the stream."""
        return self._gather(lambda each: each.receiver.peek())

    def finish(self) -> list[Demodulated]:
        """End the stream, and return the frames still inside the receivers."""
        return self._gather(lambda each: each.receiver.feed(each.front_end.finish()) + each.receiver.finish())

    def _gather(self, read: Callable[[_Branch], list[Demodulated]]) -> list[Demodulated]:
        found = (
            replace(frame, offset_s=frame.offset_s + branch.began_s, end_s=frame.end_s + branch.began_s)
            for branch in self._branches.values()
            for frame in read(branch)
        )
        return sorted(found, key=lambda frame: frame.end_s)
