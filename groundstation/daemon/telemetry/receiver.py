"""A frame's way in, from top to bottom. Every frame takes it, in a batch of whatever else has come meanwhile.

    heard ─> stored raw ─> packets ─> samples and events stored, with their messages ─> latest values, alarms, replies

Nothing is published or acted on before it is in the archive. After a crash, the next start goes on from the raw frames,
and from the pieces of packets that were stored with the last samples.
"""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

from groundstation.archive.database import ArchiveError
from groundstation.archive.frames import StoredFrame
from groundstation.archive.partners import PartnerFrame
from groundstation.archive.samples import Sample
from groundstation.base.clock import Signal
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.ingest.records import judge_new_stored
from groundstation.ingest.samples import IngestedFrame, Source, ingest
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoder
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.identify import IdentifiedFrame, PacketReader
from groundstation.operations.telemetry.records import Spans
from groundstation.protocol.framing import Frame

MAX_BACKLOG_BYTES = 16 << 20
_BACKLOG_ENTRY_BYTES = 500
# Each batch costs two commits, but a command may have to wait for one batch.
_BATCH = 2000


@dataclass
class _Batch:
    """The work on some frames. The archive's thread fills it in, and the event loop reads it once that is committed."""

    reader: PacketReader
    frames: list[IngestedFrame] = field(default_factory=list)
    records_held: dict[str, Spans] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def store(
        self, stores: IngestStores, frames: Sequence[StoredFrame], identified: Sequence[IdentifiedFrame], source: Source
    ) -> None:
        """Store the samples and the pieces of packets that are left, and judge what was stored on board."""
        self.frames = ingest(stores, frames, identified, source)
        stores.reception.set_streams("live", self.reader.changed_streams)
        stored = [sample for each in self.frames for sample in each.samples if sample.stored]
        for name, mission in {each.mission.name: each.mission for each in identified if each.mission}.items():
            self.findings += judge_new_stored(stores.samples, mission, (s for s in stored if s.satellite == name))
            if mission.history:
                self.records_held[name] = stores.reception.held(name)


class Receiver:
    """Takes frames from the channels into the archive. While that cannot be written, they wait in memory."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[IngestStores],
        live: LiveValues,
        for_satnogs: Callable[[], Mapping[str, int]],
        on_frame: Callable[[Reception, IngestedFrame], None],
    ) -> None:
        """Make the receiver.

        `for_satnogs` gives the satellites whose frames are to be forwarded, with their catalogue numbers. `on_frame`
        is told of each frame once its values are among the latest.
        """
        self._context, self._store, self._live = context, store, live
        self._for_satnogs, self._on_frame = for_satnogs, on_frame
        self.frames_dropped = 0
        self.partner_frames: Counter[str] = Counter()
        """The frames that only partners heard, counted by satellite."""
        self.is_behind = False
        """Whether frames are waiting because the last attempt to store them failed."""
        self._decoders: list[Decoder] = []
        self._backlog: deque[Reception] = deque()
        self._backlog_bytes = 0
        self._undecoded = deque((each, _as_heard(each)) for each in store.at_start.frames.not_yet_decoded())
        """The frames that are in the archive, but whose samples are not."""
        self._streams = store.at_start.reception.streams("live")
        """The pieces of packets that wait for the rest, as the archive has them."""
        self._joining = asyncio.Lock()
        """Held from the reading of some frames to their commit, since our own and the partners' share the streams."""
        self._arrived, self._advanced = Signal(), Signal()

    @property
    def frames_unstored(self) -> int:
        return len(self._backlog)

    def apply(self) -> None:
        """Take up new settings."""
        self._decoders = [Decoder(each.mission) for each in self._context.settings.satellites]

    async def hear(self, receptions: list[Reception]) -> None:
        """Step 1: put frames from a channel in the backlog."""
        for each in receptions:
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                self.frames_dropped += 1
            else:
                self._backlog.append(each)
                self._backlog_bytes += len(each.frame.data) + _BACKLOG_ENTRY_BYTES
        self._arrived.fire()
        # Leave further frames in the TNC's connection, unless the archive fails: answers would be stuck there too.
        while (len(self._backlog) > 2 * _BATCH or self._backlog_bytes > MAX_BACKLOG_BYTES // 2) and not self.is_behind:
            await self._context.clock.wait(self._advanced)

    async def run(self) -> None:
        clock = self._context.clock
        while True:
            await self.catch_up()
            await (clock.sleep(1) if self.is_behind else clock.wait(self._arrived))

    async def catch_up(self) -> None:
        """Take every waiting frame through the remaining steps, unless the archive cannot be written."""
        try:
            while self._backlog or self._undecoded:
                await self._store_raw()
                self._advanced.fire()
                async with self._joining:
                    frames, batch = list(islice(self._undecoded, _BATCH)), self._new_batch()
                    identified = await self._decode(batch.reader, [reception for _, reception in frames])
                    await self._store_samples(batch, frames, identified)
            self.is_behind = False
        except ArchiveError:
            self.is_behind = True
            self._advanced.fire()

    async def _store_raw(self) -> None:
        """Step 2: commit the frames exactly as they were heard."""
        receptions = list(islice(self._backlog, _BATCH))
        rows = [(r.time, r.port, r.frame.data, r.antenna_on, r.channel, r.measurement) for r in receptions]
        wired = {each.channel for each in receptions if each.is_wired}

        def on_stored(stored: list[StoredFrame]) -> None:
            for each in stored:
                self._undecoded.append((each, self._backlog.popleft()))
                self._backlog_bytes -= len(each.data) + _BACKLOG_ENTRY_BYTES

        if rows:
            await self._store.write(lambda stores: stores.frames.add_many(rows, wired), on_stored)

    async def _decode(self, reader: PacketReader, receptions: list[Reception]) -> list[IdentifiedFrame]:
        """Step 3: find each frame's satellite and read its packets. In a thread, a slow one holds up nothing."""
        return await self._context.clock.in_thread(
            lambda: [reader.read(r.frame, r.time, r.antenna_on, is_repaired=r.is_repaired) for r in receptions]
        )

    async def _store_samples(
        self, batch: _Batch, frames: list[tuple[StoredFrame, Reception]], identified: list[IdentifiedFrame]
    ) -> None:
        """Step 4: date each packet, judge whether it is fresh, and commit its samples with their MQTT messages."""
        norad_ids = self._for_satnogs()

        def store(stores: IngestStores) -> list[Event]:
            batch.store(stores, [stored for stored, _ in frames], identified, Source.LIVE)
            # Of a frame from before this run, nobody knows now whether it was simulated.
            heard = (each.frame for each, (_, r) in zip(batch.frames, frames, strict=True) if r.heard_s > -math.inf)
            forwarded = (each for each in heard if each.satellite in norad_ids and not each.repaired)
            stores.to_forward.add([(each.id or 0, norad_ids[each.satellite]) for each in forwarded])
            return [event for each in batch.frames for event in _announcing(each)]

        # The raw frames are synced, and all of this can be made again from them.
        await self._store.record(store, partial(self._act_on, batch), synced=False)

    def _act_on(self, batch: _Batch) -> None:
        """Step 5: update the latest values and the alarms, and pass each frame on to commanding."""
        self._note_stored(batch)
        heard = [(self._undecoded.popleft()[1], each) for each in batch.frames]
        self._live.take(heard)
        for reception, each in heard:
            self._on_frame(reception, each)

    async def hear_from_partners(self, frames: Sequence[PartnerFrame]) -> bool:
        """Store partners' frames as history, never as the latest values. Return False while our own are waiting."""

        def store(stores: IngestStores) -> list[Event]:
            new = [each for each in map(stores.partners.add, frames) if each]
            identified = [batch.reader.read(Frame(each.data), each.time, is_imported=True) for each in new]
            for each in identified:
                each.gaps, each.frames_missing = (), 0  # We may well have heard the frames between.
            batch.store(stores, new, identified, Source.PARTNER)
            events: list[Event] = []
            who_heard = stores.partners.who_heard([each.id for each in new])
            for ingested in batch.frames:
                ingested.frame.partners = who_heard[ingested.frame.id or 0]
                # Its live values are in the frame's message. On the topic of telemetry they would pose as our own.
                events += (e for e in _announcing(ingested) if not isinstance(e, Sample) or e.stored)
            return events

        def on_stored() -> None:
            self.partner_frames.update(each.frame.satellite for each in batch.frames)
            self._note_stored(batch)
            self._live.take_from_partners(batch.frames)

        async with self._joining:
            if self._backlog or self._undecoded:
                return False
            batch = self._new_batch()
            await self._store.record(store, on_stored)
        return True

    def _new_batch(self) -> _Batch:
        return _Batch(PacketReader(self._decoders, self._streams))

    def _note_stored(self, batch: _Batch) -> None:
        self._streams = batch.reader.streams
        for name, held in batch.records_held.items():
            self._live.hold_records(name, held)
        for finding in batch.findings:
            self._context.report(finding)


def _announcing(ingested: IngestedFrame) -> Iterator[Event]:
    """Yield what is published of one frame: itself, its samples and its events."""
    yield ingested.frame
    for sample in ingested.samples:
        if sample.values or sample.text:
            yield sample
        if sample.event and (event := sample.flight_event):
            yield event


def _as_heard(frame: StoredFrame) -> Reception:
    """Return the reception of a frame that an earlier run stored and did not decode."""
    channel = frame.channel or ""
    return Reception(
        Frame(frame.data),
        frame.time,
        -math.inf,
        channel,
        frame.port,
        frame.antenna_on,
        frame.measurement,
        frame.is_wired,
    )
