"""What is done with a batch of frames away from the event loop: decoding it, and storing what it says."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from groundstation.archive.archive import Archive
from groundstation.archive.frames import StoredFrame
from groundstation.archive.intake import TakenIn, credit_stored, take_in
from groundstation.archive.partners import PartnerFrame
from groundstation.archive.samples import Sample
from groundstation.daemon.base.announcer import Event
from groundstation.daemon.base.reception import Reception
from groundstation.mission.decode import Decoder
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.crediting import Credited, credit
from groundstation.operations.limits import judge_recorded
from groundstation.operations.records import Spans

_DECODED_AT_A_STRETCH = 20


@dataclass(eq=False)
class Batch:
    """Frames that are stored raw, each with how it was heard."""

    stored: list[StoredFrame]
    receptions: list[Reception]


@dataclass
class Outcome:
    """What the archive's thread has made of some frames. The event loop reads it once that is committed."""

    taken_in: list[TakenIn] = field(default_factory=list)
    records_held: dict[str, Spans] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def decode(batch: Batch, decoders: Sequence[Decoder]) -> list[Credited]:
    """It gives way often, or the archive's thread would wait 5 ms for the interpreter after each of its statements."""
    credited = []
    for count, each in enumerate(batch.receptions, 1):
        credited.append(credit(decoders, each.frame, each.antenna_on))
        if count % _DECODED_AT_A_STRETCH == 0:
            time.sleep(0)
    return credited


def store_own(
    outcome: Outcome, batch: Batch, credited: Sequence[Credited], forwarded: Mapping[str, int], archive: Archive
) -> list[Event]:
    """`forwarded` has the satellites whose frames are for SatNOGS, with their catalogue numbers."""
    outcome.taken_in = take_in(archive, batch.stored, credited, is_live=True)
    _look_over_records(outcome, archive)
    if forwarded:
        # Of a frame from before this run, nobody knows now whether it was simulated.
        heard = (t.frame for t, r in zip(outcome.taken_in, batch.receptions, strict=True) if r.heard_s > -math.inf)
        sure = (each for each in heard if each.satellite in forwarded and not each.repaired)
        archive.to_forward.add([(each.id or 0, forwarded[each.satellite]) for each in sure])
    events: list[Event] = []
    for each in outcome.taken_in:
        events.append(each.frame)
        events += each.samples
    return events


def store_partners(
    outcome: Outcome, decoders: Sequence[Decoder], frames: Sequence[PartnerFrame], archive: Archive
) -> list[Event]:
    new = [each for each in map(archive.partners.add, frames) if each]
    outcome.taken_in = take_in(archive, new, credit_stored(decoders, new), is_partners=True)
    _look_over_records(outcome, archive)
    events: list[Event] = []
    for each in outcome.taken_in:
        # Its live values are in the frame's message. On the topic of telemetry they would pose as our own.
        events.append(replace(each.frame, partners=archive.partners.who_heard(each.frame.id or 0)))
        events += [sample for sample in each.samples if sample.record is not None]
    return events


def _look_over_records(outcome: Outcome, archive: Archive) -> None:
    for name, mission in {each.frame.satellite: each.credited.mission for each in outcome.taken_in}.items():
        if mission and mission.history:
            outcome.records_held[name] = archive.samples.held(name)
    for each in outcome.taken_in:
        if each.samples and each.samples[0].record is not None and each.credited.mission:
            outcome.findings += _judge_records(archive, each.credited.mission, each.samples)


def _judge_records(archive: Archive, mission: Mission, samples: list[Sample]) -> Iterator[Finding]:
    # Records arrive in any order, so each run is judged afresh among its neighbours.
    context = max((limits.persistence for limits in mission.limits.values()), default=1)
    first, last = samples[0].record or 0, samples[-1].record or 0
    around = archive.samples.records(mission.name, first - context, last + context)
    yield from judge_recorded(mission, [(each.time, each.readings) for each in around], samples[0].time)
