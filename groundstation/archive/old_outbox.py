"""Reads the references that releases with archive schema 2 left in the outbox in place of some messages.

Such a row has one of the three names below as its topic, and a frame's id as its payload. None is written any more.
"""

from groundstation.archive.archive import Archive
from groundstation.archive.listing import stored_summary
from groundstation.archive.samples import Sample
from groundstation.messages.published import Message
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.protocol.framing import Frame

_FRAME, _FRAME_WITHOUT_ADDRESSES, _LIVE_SAMPLE = "#frame", "#bare frame", "#sample"


def is_reference(message: Message) -> bool:
    return message.topic in (_FRAME, _FRAME_WITHOUT_ADDRESSES, _LIVE_SAMPLE)


def referred_to(archive: Archive, reference: Message) -> FrameSummary | Sample | None:
    """Return the frame or the sample as the archive holds it now, or None if it has been deleted."""
    frame_id = int(reference.payload)
    samples = archive.samples.of_frames([frame_id]).get(frame_id, [])
    if reference.topic == _LIVE_SAMPLE:
        return next((each for each in samples if not each.stored), None)
    if (stored := archive.frames.find(frame_id)) is None:
        return None
    shown = stored_summary(stored, samples, Frame(stored.data).contents() if reference.topic == _FRAME else None)
    shown.partners = archive.partners.who_heard([frame_id]).get(frame_id, ())
    return shown
