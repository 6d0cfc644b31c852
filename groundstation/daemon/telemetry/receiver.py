"""A frame's way in: stored raw, then decoded and stored again, and only then announced and acted on."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.frames import StoredFrame
from groundstation.archive.intake import TakenIn, take_in
from groundstation.archive.partners import PartnerFrame
from groundstation.archive.samples import Sample
from groundstation.clock import Signal
from groundstation.daemon.base.announcer import Event
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.mission.decode import Decoded, Decoder
from groundstation.mission.model import Mission
from groundstation.operations.alarms import Finding
from groundstation.operations.crediting import FrameSummary
from groundstation.operations.limits import judge_recorded
from groundstation.operations.records import Spans
from groundstation.protocol.framing import Frame

MAX_BACKLOG_BYTES = 16 << 20
_BACKLOG_ENTRY_BYTES = 500
_BATCH = 1000
_FLOOD = 100


@dataclass
class _Batch:
    """Stored frames, and what the archive's thread makes of them."""

    frames: list[tuple[StoredFrame, Reception]]
    taken_in: list[TakenIn] = field(default_factory=list)
    records_held: dict[str, Spans] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    forwarded: Mapping[str, int] = field(default_factory=dict)


class Receiver:
    """Takes frames from the channels into the archive. While that cannot be written, they wait in memory."""

    def __init__(self, commons: Commons, live: LiveValues) -> None:
        self._commons, self._live = commons, live
        self.listeners: list[Callable[[FrameSummary], None]] = []
        """Each is told of a frame once its values are among the latest."""
        self.on_replies: Callable[[Mission, Decoded, bytes, float], None] = lambda *_: None
        """Told likewise of a fresh frame that may answer a command, with its payload and when it was heard."""
        self.forwarded: Callable[[], Mapping[str, int]] = dict
        """The satellites whose frames are for SatNOGS as things stand, with their catalogue numbers."""
        self.frames_dropped = 0
        self.partner_frames: Counter[str] = Counter()
        """By satellite, those that only partners heard."""
        self._decoders: list[Decoder] = []
        self._backlog: deque[Reception] = deque()
        self._backlog_bytes = 0
        self._undecoded = deque(
            (
                each,
                Reception(
                    Frame(each.data),
                    each.time,
                    -math.inf,
                    each.channel or "",
                    each.port,
                    each.antenna_on,
                    each.measurement,
                ),
            )
            for each in commons.archivist.at_start.frames.not_yet_decoded()
        )
        self._arrived, self._advanced = Signal(), Signal()
        self.is_behind = False
        """Frames are waiting because the last attempt to store them failed."""

    @property
    def frames_unstored(self) -> int:
        return len(self._backlog)

    def apply(self) -> None:
        """Takes up new settings."""
        self._decoders = [Decoder(each.mission) for each in self._commons.settings.satellites]

    async def hear(self, receptions: list[Reception]) -> None:
        for each in receptions:
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                self.frames_dropped += 1
            else:
                self._backlog.append(each)
                self._backlog_bytes += len(each.frame.data) + _BACKLOG_ENTRY_BYTES
        self._arrived.fire()
        # A flood waits in the TNC's connection. A failing archive must not, or answers would wait there too.
        while len(self._backlog) > 2 * _BATCH and not self.is_behind:
            await self._commons.clock.wait(self._advanced)

    async def hear_from_partners(self, frames: Sequence[PartnerFrame]) -> bool:
        """They go into the archive, and not among the latest values. False while our own are still waiting for it."""

        def note_stored() -> None:
            self.partner_frames.update(each.frame.satellite for each in batch.taken_in)
            self._take_records(batch)

        if is_free := not self._backlog:
            batch = _Batch([])
            await self._commons.announcer.record(partial(_decode_partners, batch, self._decoders, frames), note_stored)
        return is_free

    async def run(self) -> None:
        clock = self._commons.clock
        while True:
            await self.catch_up()
            await (clock.sleep(1) if self.is_behind else clock.wait(self._arrived))

    async def catch_up(self) -> None:
        try:
            while self._backlog or self._undecoded:
                self._commons.announcer.is_flooded = len(self._backlog) >= _FLOOD
                await self._store_some()
                await self._decode_some()
                self._advanced.fire()
            self.is_behind = False
        except ArchiveError:
            self.is_behind = True
            self._advanced.fire()
        finally:
            self._commons.announcer.is_flooded = False

    async def _store_some(self) -> None:
        if not (receptions := list(islice(self._backlog, _BATCH))):
            return

        def store(archive: Archive) -> list[StoredFrame]:
            return archive.frames.add_many(
                [(r.time, r.port, r.frame.data, r.antenna_on, r.channel, r.measurement) for r in receptions]
            )

        def on_stored(stored: list[StoredFrame]) -> None:
            for each in stored:
                self._undecoded.append((each, self._backlog.popleft()))
                self._backlog_bytes -= len(each.data) + _BACKLOG_ENTRY_BYTES

        await self._commons.archivist.write(store, on_stored)

    async def _decode_some(self) -> None:
        batch = _Batch(list(islice(self._undecoded, _BATCH)), forwarded=self.forwarded())
        # The raw frames are synced, and all of this follows from them.
        await self._commons.announcer.record(
            partial(_decode, batch, self._decoders), partial(self._act_on, batch), synced=False
        )

    def _take_records(self, batch: _Batch) -> None:
        for name, held in batch.records_held.items():
            self._live.hold_records(name, held)
        for finding in batch.findings:
            self._commons.report(finding)

    def _act_on(self, batch: _Batch) -> None:
        self._take_records(batch)
        frames = [(self._undecoded.popleft()[1], each) for each in batch.taken_in]
        self._live.take(frames)
        for reception, each in frames:
            if (decoded := each.credited.decoded) and decoded.replies:
                self._pass_on_replies(each, decoded, reception.heard_s)
            for listener in self.listeners:
                listener(each.frame)

    def _pass_on_replies(self, taken_in: TakenIn, decoded: Decoded, heard_s: float) -> None:
        frame, mission, contents = taken_in.frame, taken_in.credited.mission, taken_in.credited.contents
        # A digipeater may have kept its copy for any time.
        if mission and contents and not (frame.stale or frame.repaired or contents.is_relayed):
            self.on_replies(mission, decoded, contents.info, heard_s)


def _decode(batch: _Batch, decoders: Sequence[Decoder], archive: Archive) -> list[Event]:
    batch.taken_in = take_in(archive, decoders, [(stored, heard.frame) for stored, heard in batch.frames], is_live=True)
    _look_over_records(batch, decoders, archive)
    if batch.forwarded:
        # Of a frame from before this run, nobody knows now whether it was simulated.
        heard = (t.frame for t, (_, r) in zip(batch.taken_in, batch.frames, strict=True) if r.heard_s > -math.inf)
        sure = (each for each in heard if each.satellite in batch.forwarded and not each.repaired)
        archive.to_forward.add([(each.id or 0, batch.forwarded[each.satellite]) for each in sure])
    events: list[Event] = []
    for each in batch.taken_in:
        events += [each.frame, *each.samples]
    return events


def _decode_partners(
    batch: _Batch, decoders: Sequence[Decoder], frames: Sequence[PartnerFrame], archive: Archive
) -> list[Event]:
    new = [(each, Frame(each.data)) for each in map(archive.partners.add, frames) if each]
    batch.taken_in = take_in(archive, decoders, new, is_partners=True)
    _look_over_records(batch, decoders, archive)
    events: list[Event] = []
    for each in batch.taken_in:
        # Its live values are in the frame's message. On the topic of telemetry they would pose as our own.
        events.append(replace(each.frame, partners=archive.partners.who_heard(each.frame.id or 0)))
        events += [sample for sample in each.samples if sample.record is not None]
    return events


def _look_over_records(batch: _Batch, decoders: Sequence[Decoder], archive: Archive) -> None:
    missions = {each.mission.name: each.mission for each in decoders if each.mission.history}
    for name in {each.frame.satellite for each in batch.taken_in} & missions.keys():
        batch.records_held[name] = archive.samples.held(name)
    for samples in (each.samples for each in batch.taken_in if each.samples and each.samples[0].record is not None):
        batch.findings += _judge_records(archive, missions[samples[0].satellite], samples)


def _judge_records(archive: Archive, mission: Mission, samples: list[Sample]) -> Iterator[Finding]:
    # Records arrive in any order, so each run is judged afresh among its neighbours.
    context = max((limits.persistence for limits in mission.limits.values()), default=1)
    first, last = samples[0].record or 0, samples[-1].record or 0
    around = archive.samples.records(mission.name, first - context, last + context)
    yield from judge_recorded(mission, [(each.time, each.readings) for each in around], samples[0].time)
