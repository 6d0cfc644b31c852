"""A frame's way in: stored raw, then decoded and stored again, and only then announced and acted on."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.frames import StoredFrame
from groundstation.archive.intake import TakenIn
from groundstation.archive.partners import PartnerFrame
from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.garbage import collecting_seldom
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.telemetry.batch import Batch, Outcome, decode, store_own, store_partners
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.mission.decode import Decoded, Decoder
from groundstation.mission.model import Mission
from groundstation.operations.crediting import Credited, FrameSummary
from groundstation.protocol.framing import Frame

MAX_BACKLOG_BYTES = 16 << 20
_BACKLOG_ENTRY_BYTES = 500
# Each batch costs two commits, but a command that is given in a flood waits for one batch.
_BATCH = 2000
_FLOOD = 100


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
        self._stored = _left_from_last_run(commons.archivist.at_start)
        """Their raw frames are in the archive, and what these say is not yet."""
        self._ahead: dict[Batch, asyncio.Task[list[Credited]]] = {}
        """The decoding of a batch whose turn has not come."""
        self._decode_thread = ThreadPoolExecutor(1, "decode")
        self._arrived, self._advanced = Signal(), Signal()
        self.is_behind = False
        """Frames are waiting because the last attempt to store them failed."""

    @property
    def frames_unstored(self) -> int:
        return len(self._backlog)

    @property
    def _has_plenty(self) -> bool:
        return len(self._backlog) > 2 * _BATCH or self._backlog_bytes > MAX_BACKLOG_BYTES // 2

    def apply(self) -> None:
        """Takes up new settings."""
        self._decoders = [Decoder(each.mission) for each in self._commons.settings.satellites]
        self._ahead.clear()  # That batch is read again, by the new mission files.

    async def hear(self, receptions: list[Reception]) -> None:
        for each in receptions:
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                self.frames_dropped += 1
            else:
                self._backlog.append(each)
                self._backlog_bytes += len(each.frame.data) + _BACKLOG_ENTRY_BYTES
        self._arrived.fire()
        # A flood waits in the TNC's connection. A failing archive must not, or answers would wait there too.
        while self._has_plenty and not self.is_behind:
            await self._commons.clock.wait(self._advanced)

    async def hear_from_partners(self, frames: Sequence[PartnerFrame]) -> bool:
        """They go into the archive, and not among the latest values. False while our own are still waiting for it."""

        def note_stored() -> None:
            self.partner_frames.update(each.frame.satellite for each in outcome.taken_in)
            self._take_records(outcome)

        if is_free := not self._backlog:
            outcome = Outcome()
            await self._commons.announcer.record(partial(store_partners, outcome, self._decoders, frames), note_stored)
        return is_free

    async def run(self) -> None:
        clock = self._commons.clock
        while True:
            # A batch is many objects that all go when it is done, so searching them for cycles is wasted time.
            with collecting_seldom():
                await self.catch_up()
            await (clock.sleep(1) if self.is_behind else clock.wait(self._arrived))

    async def catch_up(self) -> None:
        try:
            while self._backlog or self._stored:
                self._commons.announcer.is_flooded = len(self._backlog) >= _FLOOD
                await self._store_raw()
                if len(self._backlog) >= _FLOOD and len(self._stored) == 1:
                    await self._store_raw()  # So that there is a batch to decode ahead.
                self._advanced.fire()
                await self._store_decoded()
            self.is_behind = False
        except ArchiveError:
            self.is_behind = True
            self._advanced.fire()
        finally:
            self._commons.announcer.is_flooded = False

    def close(self) -> None:
        """After the last `catch_up`. If that failed, a batch may still be decoded for nobody."""
        self._decode_thread.shutdown(wait=False)

    async def _store_raw(self) -> None:
        if not (receptions := list(islice(self._backlog, _BATCH))):
            return

        def store(archive: Archive) -> list[StoredFrame]:
            return archive.frames.add_many(
                [(r.time, r.port, r.frame.data, r.antenna_on, r.channel, r.measurement) for r in receptions]
            )

        def on_stored(stored: list[StoredFrame]) -> None:
            self._stored.append(Batch(stored, receptions))
            for each in stored:
                self._backlog.popleft()
                self._backlog_bytes -= len(each.data) + _BACKLOG_ENTRY_BYTES

        await self._commons.archivist.write(store, on_stored)

    async def _store_decoded(self) -> None:
        """The oldest batch. The next is decoded meanwhile, in the time that the archive's thread spends in SQLite."""
        batch, outcome = self._stored[0], Outcome()
        credited = await (self._ahead.pop(batch, None) or self._begin_decoding(batch))
        if len(self._stored) > 1 and (following := self._stored[1]) not in self._ahead:
            self._ahead[following] = self._begin_decoding(following)
        entry = partial(store_own, outcome, batch, credited, self.forwarded())
        # The raw frames are synced, and all of this follows from them.
        await self._commons.announcer.record(entry, partial(self._act_on, batch, outcome), synced=False)

    def _begin_decoding(self, batch: Batch) -> asyncio.Task[list[Credited]]:
        work = partial(decode, batch, self._decoders)
        return asyncio.create_task(self._commons.clock.in_thread(work, self._decode_thread))

    def _take_records(self, outcome: Outcome) -> None:
        for name, held in outcome.records_held.items():
            self._live.hold_records(name, held)
        for finding in outcome.findings:
            self._commons.report(finding)

    def _act_on(self, batch: Batch, outcome: Outcome) -> None:
        self._stored.popleft()
        self._take_records(outcome)
        frames = list(zip(batch.receptions, outcome.taken_in, strict=True))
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


def _left_from_last_run(archive: Archive) -> deque[Batch]:
    def as_heard(frame: StoredFrame) -> Reception:
        how = frame.channel or "", frame.port, frame.antenna_on, frame.measurement
        return Reception(Frame(frame.data), frame.time, -math.inf, *how)

    frames = archive.frames.not_yet_decoded()
    parts = (frames[first : first + _BATCH] for first in range(0, len(frames), _BATCH))
    return deque(Batch(part, list(map(as_heard, part))) for part in parts)
