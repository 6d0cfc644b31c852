"""A frame's way in: stored raw, then decoded and stored again, and only then announced and acted on."""

from collections import deque
from dataclasses import dataclass

from groundstation.archive.database import ArchiveError
from groundstation.archive.intake import TakenIn, take_in
from groundstation.archive.samples import Sample
from groundstation.clock import Signal
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.daemon.uplink import Uplink
from groundstation.operations.alarms import Finding
from groundstation.operations.limits import judge_recorded
from groundstation.protocol.kiss import KissFrame
from groundstation.times import Instant

MAX_BACKLOG_BYTES = 16 << 20
_BACKLOG_ENTRY_BYTES = 250
_BATCH = 500


@dataclass(frozen=True, slots=True)
class _Arrival:
    time: Instant
    frame: KissFrame
    antenna_on: str | None


class Receiver:
    def __init__(self, station: Station, uplink: Uplink) -> None:
        self._station, self._uplink = station, uplink
        self.backlog: deque[_Arrival] = deque()
        """Frames wait here while the archive cannot be written."""
        self.is_behind = True
        self._backlog_bytes = 0
        self._fell_behind = Signal()

    def hear(self, frames: list[KissFrame]) -> None:
        station = self._station
        now, satellite = station.clock.now(), station.on_antenna()
        for frame in frames:
            if self._backlog_bytes > MAX_BACKLOG_BYTES:
                station.counts["frames_dropped"] += 1
                continue
            self.backlog.append(_Arrival(now, frame, satellite.name if satellite else None))
            self._backlog_bytes += len(frame.data) + _BACKLOG_ENTRY_BYTES
        self._uplink.note_carrier()
        if not self.is_behind:
            self.catch_up()

    async def run(self) -> None:
        """Finishes what a full disk, or the end of the last run, left undone."""
        while True:
            self.catch_up()
            await (self._station.clock.sleep(1) if self.is_behind else self._station.clock.wait(self._fell_behind))

    def catch_up(self) -> None:
        self.is_behind = True
        try:
            self._store_raw()
            while self._decode_some() == _BATCH:
                pass
            self.is_behind = False
        except ArchiveError as error:
            self._station.archive_failed(error)
        finally:
            if self.is_behind:
                self._fell_behind.fire()

    def _store_raw(self) -> None:
        if self.backlog:
            with self._station.archive.transaction():
                for each in self.backlog:
                    self._station.archive.frames.add(each.time, each.frame.port, each.frame.data, each.antenna_on)
            self.backlog.clear()
            self._backlog_bytes = 0

    def _decode_some(self) -> int:
        station, archive = self._station, self._station.archive
        decoders = [each.decoder for each in station.satellites.values()]
        # The raw frames are synced, and all of this follows from them.
        with archive.unsynced(), archive.transaction():
            batch = [take_in(archive, decoders, frame) for frame in archive.frames.not_yet_decoded(_BATCH)]
            for heard in batch:
                station.announcer.record(heard.frame)
                for sample in heard.samples:
                    station.announcer.record(sample)
        for heard in batch:
            self._act_on(heard)
        for name in {heard.frame.satellite for heard in batch if heard.samples}:
            if state := station.satellites[name].rf_state():
                station.announcer.show(state)
        return len(batch)

    def _act_on(self, heard: TakenIn) -> None:
        station = self._station
        satellite = station.satellites.get(heard.frame.satellite)
        counts = satellite.counts if satellite else station.counts
        counts["frames"] += 1
        station.last_heard = heard.frame.source
        counts["undecoded"] += heard.frame.packet is None
        if satellite is None:
            return
        satellite.note_frame(station.clock.monotonic())
        station.alarms.note(Finding(satellite.name, "silent_pass", "", None))
        if heard.samples and heard.samples[0].record is not None:
            counts["records"] += len(heard.samples)
            self._judge_records(satellite, heard.samples)
        elif heard.samples:
            [sample] = heard.samples
            # A frame that waited for the disk is as old as its arrival.
            waited_s = station.clock.now() - sample.time
            satellite.take(sample, station.clock.monotonic() - (waited_s if waited_s > 1 else 0))
            for finding in satellite.limits.judge(sample.time, sample.readings):
                station.alarms.note(finding)
        self._uplink.note_frame(satellite, heard.frame)

    def _judge_records(self, satellite: Satellite, samples: list[Sample]) -> None:
        # Records arrive in any order, so each run is judged afresh among its neighbours.
        context = max((limits.persistence for limits in satellite.mission.limits.values()), default=1)
        first, last = samples[0].record or 0, samples[-1].record or 0
        around = self._station.archive.samples.records(satellite.name, first - context, last + context)
        for finding in judge_recorded(satellite.mission, [(s.time, s.readings) for s in around], samples[0].time):
            self._station.alarms.note(finding)
