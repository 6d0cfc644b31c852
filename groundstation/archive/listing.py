"""Stored frames as they are shown, with what was decoded from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.mission.decode.decoder import Decoded, Decoder, Readings
from groundstation.operations.telemetry.identify import FrameSummary, IdentifiedFrame, identify, summary
from groundstation.protocol.framing import Contents, Frame
from groundstation.settings.load import UNKNOWN


def summaries(archive: Archive, decoders: Sequence[Decoder], frames: Iterable[StoredFrame]) -> Iterator[FrameSummary]:
    for frame in frames:
        today = identify(decoders, Frame(frame.data), frame.satellite)
        reason = None if frame.packet else today.reason or "the mission has changed; run `frames redecode`"
        yield stored_summary(archive, frame, today.contents, reason)


def stored_summary(
    archive: Archive, frame: StoredFrame, contents: Contents | None, reason: str | None = None
) -> FrameSummary:
    """Summarise a stored frame.

    The caller gives its contents and why it was not decoded, since the archive holds neither.
    """
    samples = archive.samples.of_frame(frame.id)
    live = next((each.readings for each in samples if each.record is None), Readings())
    records = [each.readings for each in samples if each.record is not None]
    decoded = Decoded(frame.packet, live, records or None) if frame.packet else None
    identified = IdentifiedFrame(Frame(frame.data), contents, None, decoded, reason)
    shown = summary(identified, frame.time, frame.id, frame.antenna_on, frame.channel, frame.stale, frame.measurement)
    return replace(shown, satellite=frame.satellite or UNKNOWN, partners=archive.partners.who_heard(frame.id))
