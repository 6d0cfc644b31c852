"""What stands in the outbox for a frame's two messages during a flood, and how they are made from it later.

The messages say nothing that the archive does not hold, and writing them out is a quarter of what a frame costs.
"""

from groundstation.archive.archive import Archive
from groundstation.archive.listing import stored_summary
from groundstation.archive.outbox import Row
from groundstation.archive.samples import Sample
from groundstation.messages.published import Message
from groundstation.operations.crediting import FrameSummary
from groundstation.protocol.framing import Frame

# These take the topic's place, and the frame's id takes the payload's. MQTT allows no # in a message's topic.
_FRAME, _FRAME_WITHOUT_ADDRESSES, _LIVE_SAMPLE = "#frame", "#bare frame", "#sample"


def references_to(frame: FrameSummary) -> tuple[Row, Row]:
    """To a frame that gave a live sample, and to that sample."""
    frame_id = str(frame.id)
    return (_FRAME_WITHOUT_ADDRESSES if frame.source is None else _FRAME, frame_id, 0), (_LIVE_SAMPLE, frame_id, 0)


def is_reference(message: Message) -> bool:
    return message.topic.startswith("#")


def referred_to(archive: Archive, reference: Message) -> FrameSummary | Sample | None:
    """As the archive holds it now. None if it has been deleted since."""
    frame_id = int(reference.payload)
    if reference.topic == _LIVE_SAMPLE:
        return next((each for each in archive.samples.of_frame(frame_id) if each.record is None), None)
    if (stored := archive.frames.find(frame_id)) is None:
        return None
    return stored_summary(archive, stored, Frame(stored.data).contents() if reference.topic == _FRAME else None)
