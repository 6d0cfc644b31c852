"""Stored frames as they are shown, with what was decoded from them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import Sample
from groundstation.mission.decode.decoder import Decoder
from groundstation.operations.telemetry.identify import IdentifiedFrame, PacketReader
from groundstation.operations.telemetry.summaries import FrameSummary, PacketSummary, summary
from groundstation.protocol.framing import Contents, Frame
from groundstation.settings.model import UNKNOWN

_BATCH = 200


def summaries(archive: Archive, decoders: Sequence[Decoder], frames: Iterable[StoredFrame]) -> Iterator[FrameSummary]:
    frames = iter(frames)
    while batch := list(islice(frames, _BATCH)):
        ids = [each.id for each in batch]
        samples, partners = archive.samples.of_frames(ids), archive.partners.who_heard(ids)
        for frame in batch:
            today = PacketReader(decoders).read(Frame(frame.data), frame.time, frame.satellite)
            shown = stored_summary(frame, samples.get(frame.id, ()), today.contents)
            if frame.packet is None and not shown.reason:
                shown.reason = today.reason or "the mission has changed; run `frames redecode`"
            shown.partners = partners.get(frame.id, ())
            yield shown


def stored_summary(frame: StoredFrame, samples: Sequence[Sample], contents: Contents | None) -> FrameSummary:
    """Summarise a stored frame. The caller gives its contents, since the archive does not say how it was framed."""
    identified = IdentifiedFrame(Frame(frame.data), contents)
    if said := frame.remarks:
        identified.gaps, identified.frames_missing = said.gaps, said.frames_missing
        identified.warnings, identified.reason = said.warnings, said.reason
    packets = [PacketSummary(s.packet, s.time, s.values, s.text, s.event, s.stored) for s in samples]
    if frame.packet and not (packets or frame.stale):
        packets = [PacketSummary(frame.packet, frame.time, {}, {})]
    shown = with_reception(summary(identified, frame.time, packets), frame)
    shown.satellite, shown.packet = frame.satellite or UNKNOWN, frame.packet or None
    return shown


def with_reception(shown: FrameSummary, frame: StoredFrame) -> FrameSummary:
    """Add to a frame's summary how it was heard, and return it."""
    shown.id, shown.antenna_on, shown.channel, shown.stale = frame.id, frame.antenna_on, frame.channel, frame.stale
    shown.wired = frame.is_wired
    if frame.measurement:
        shown.note_measurement(frame.measurement)
    return shown
