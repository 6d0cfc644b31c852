"""What stands in the outbox for a frame's two messages during a flood, and how they are made from it later.

The messages say nothing that the archive does not hold, and writing them out is a quarter of what a frame costs.
"""

from collections.abc import Mapping

from groundstation.archive.archive import Archive
from groundstation.archive.listing import stored_summary
from groundstation.archive.samples import Sample
from groundstation.messages.published import Message
from groundstation.operations.crediting import FrameSummary
from groundstation.protocol.framing import Frame

# These take the topic's place, and the frame's id takes the payload's. MQTT allows no # in a message's topic.
_FRAME, _FRAME_WITHOUT_ADDRESSES, _LIVE_SAMPLE = "#frame", "#bare frame", "#sample"


def add_references(archive: Archive, frames: Mapping[int, FrameSummary]) -> None:
    """To each frame, at this id in the outbox, and at the next id to the live sample that it gave."""
    for topic, is_bare in ((_FRAME, False), (_FRAME_WITHOUT_ADDRESSES, True)):
        if frame_ids := {number: each.id for number, each in frames.items() if (each.source is None) == is_bare}:
            archive.outbox.add_pairs_at((topic, _LIVE_SAMPLE), frame_ids)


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
