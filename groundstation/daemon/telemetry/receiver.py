"""A frame's way in, from top to bottom. Every frame takes it, in a batch of whatever else has come meanwhile.

    heard ─> stored raw ─> decoded ─> samples stored, with their messages ─> latest values, alarms, replies

Nothing is published or acted on before it is in the archive. After a crash, the next start goes on from the raw frames.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

from groundstation.archive.database import ArchiveError
from groundstation.archive.frames import StoredFrame
from groundstation.archive.partners import PartnerFrame
from groundstation.base.clock import Signal
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.ingest.records import judge_records
from groundstation.ingest.samples import IngestedFrame, identify_stored, ingest
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoder
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.identify import IdentifiedFrame, identify
from groundstation.operations.telemetry.records import Spans
from groundstation.protocol.framing import Frame

MAX_BACKLOG_BYTES = 16 << 20
_BACKLOG_ENTRY_BYTES = 500
# Each batch costs two commits, but a command may have to wait for one batch.
_BATCH = 500


@dataclass
class _Ingested:
    """What the archive's thread has made of a batch. The event loop reads it once that is committed."""

    frames: list[IngestedFrame] = field(default_factory=list)
    records_held: dict[str, Spans] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def judge_records(self, stores: IngestStores) -> None:
        """Note which on-board records the archive now holds, and which of the new ones break a limit."""
        for each in self.frames:
            if (mission := each.identified.mission) is None or mission.history is None:
                continue
            if mission.name not in self.records_held:
                self.records_held[mission.name] = stores.samples.held(mission.name)
            if each.samples and each.samples[0].record is not None:
                self.findings += judge_records(stores.samples, mission, each.samples)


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
                batch = list(islice(self._undecoded, _BATCH))
                await self._store_samples(batch, await self._decode([reception for _, reception in batch]))
            self.is_behind = False
        except ArchiveError:
            self.is_behind = True
            self._advanced.fire()

    async def _store_raw(self) -> None:
        """Step 2: commit the frames exactly as they were heard."""
        receptions = list(islice(self._backlog, _BATCH))
        rows = [(r.time, r.port, r.frame.data, r.antenna_on, r.channel, r.measurement) for r in receptions]

        def on_stored(stored: list[StoredFrame]) -> None:
            for each in stored:
                self._undecoded.append((each, self._backlog.popleft()))
                self._backlog_bytes -= len(each.data) + _BACKLOG_ENTRY_BYTES

        if rows:
            await self._store.write(lambda stores: stores.frames.add_many(rows), on_stored)

    async def _decode(self, receptions: list[Reception]) -> list[IdentifiedFrame]:
        """Step 3: find each frame's satellite and read its values, in a thread, so that a slow one holds up nothing."""
        decoders = self._decoders
        return await self._context.clock.in_thread(
            lambda: [identify(decoders, each.frame, each.antenna_on) for each in receptions]
        )

    async def _store_samples(
        self, batch: list[tuple[StoredFrame, Reception]], identified: list[IdentifiedFrame]
    ) -> None:
        """Step 4: judge whether each packet is fresh, and commit its samples together with their MQTT messages."""
        ingested, norad_ids = _Ingested(), self._for_satnogs()

        def store(stores: IngestStores) -> list[Event]:
            ingested.frames = ingest(stores, [stored for stored, _ in batch], identified, is_live=True)
            ingested.judge_records(stores)
            # Of a frame from before this run, nobody knows now whether it was simulated.
            heard = (each.frame for each, (_, r) in zip(ingested.frames, batch, strict=True) if r.heard_s > -math.inf)
            forwarded = (each for each in heard if each.satellite in norad_ids and not each.repaired)
            stores.to_forward.add([(each.id or 0, norad_ids[each.satellite]) for each in forwarded])
            events: list[Event] = []
            for each in ingested.frames:
                events += [each.frame, *each.samples]
            return events

        # The raw frames are synced, and all of this can be made again from them.
        await self._store.record(store, partial(self._act_on, ingested), synced=False)

    def _act_on(self, ingested: _Ingested) -> None:
        """Step 5: update the latest values and the alarms, and pass each frame on to commanding."""
        self._note_records(ingested)
        receptions = [self._undecoded.popleft()[1] for _ in ingested.frames]
        for reception, each in zip(receptions, ingested.frames, strict=True):
            self._live.take(reception, each)
            self._on_frame(reception, each)

    async def hear_from_partners(self, frames: Sequence[PartnerFrame]) -> bool:
        """Store partners' frames as history, never as the latest values. Return False while our own are waiting."""
        ingested, decoders = _Ingested(), self._decoders

        def store(stores: IngestStores) -> list[Event]:
            new = [each for each in map(stores.partners.add, frames) if each]
            ingested.frames = ingest(stores, new, identify_stored(decoders, new), is_from_partner=True)
            ingested.judge_records(stores)
            events: list[Event] = []
            for each in ingested.frames:
                # Its live values are in the frame's message. On the topic of telemetry they would pose as our own.
                events.append(replace(each.frame, partners=stores.partners.who_heard(each.frame.id or 0)))
                events += [sample for sample in each.samples if sample.record is not None]
            return events

        def on_stored() -> None:
            self.partner_frames.update(each.frame.satellite for each in ingested.frames)
            self._note_records(ingested)

        if self._backlog:
            return False
        await self._store.record(store, on_stored)
        return True

    def _note_records(self, ingested: _Ingested) -> None:
        for name, held in ingested.records_held.items():
            self._live.hold_records(name, held)
        for finding in ingested.findings:
            self._context.report(finding)


def _as_heard(frame: StoredFrame) -> Reception:
    """Return the reception of a frame that an earlier run stored and did not decode."""
    channel = frame.channel or ""
    return Reception(Frame(frame.data), frame.time, -math.inf, channel, frame.port, frame.antenna_on, frame.measurement)
