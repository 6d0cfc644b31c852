"""Stored frames as they are shown, with what was decoded from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.operations.crediting import Credited, FrameSummary, credit, summary
from groundstation.protocol.framing import Frame
from groundstation.settings.load import UNKNOWN


def summaries(archive: Archive, decoders: Sequence[Decoder], frames: Iterable[StoredFrame]) -> Iterator[FrameSummary]:
    for frame in frames:
        samples = archive.samples.of_frame(frame.id)
        live = next((each.readings for each in samples if each.record is None), Readings())
        records = [each.readings for each in samples if each.record is not None]
        decoded = Decoded(frame.packet, live, records or None) if frame.packet else None
        today = credit(decoders, parsed := Frame(frame.data), frame.satellite)
        reason = None if frame.packet else today.reason or "the mission has changed; run `frames redecode`"
        credited = Credited(parsed, today.contents, None, decoded, reason)
        shown = summary(credited, frame.time, frame.id, frame.antenna_on, frame.channel, frame.stale, frame.measurement)
        yield replace(shown, satellite=frame.satellite or UNKNOWN, partners=archive.partners.who_heard(frame.id))
