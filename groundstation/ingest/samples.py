"""Turns stored frames into stored samples: for the receiver, for imports, and after a corrected calibration."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from groundstation.archive.frames import StoredFrame
from groundstation.archive.samples import Sample
from groundstation.ingest.clock_log import ClockLog
from groundstation.ingest.freshness import FreshnessChecker
from groundstation.ingest.records import store_records
from groundstation.ingest.stores import IngestStores
from groundstation.mission.decode.decoder import Decoded, Decoder
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import History
from groundstation.operations.telemetry.freshness import FreshnessResult
from groundstation.operations.telemetry.identify import FrameSummary, IdentifiedFrame, identify, summary
from groundstation.protocol.framing import Frame


@dataclass(frozen=True, slots=True)
class IngestedFrame:
    """The result of decoding one stored frame."""

    frame: FrameSummary
    samples: list[Sample]
    """The samples that the archive did not hold before."""
    result: FreshnessResult
    identified: IdentifiedFrame


def ingest(
    stores: IngestStores,
    frames: Sequence[StoredFrame],
    identified: Sequence[IdentifiedFrame],
    *,
    is_live: bool = False,
    is_timed: bool = True,
    is_from_partner: bool = False,
) -> list[IngestedFrame]:
    """Store the samples of these frames, correcting those of any frame decoded before. Call it in a transaction.

    `is_live` is for frames that have just been heard. Only those are checked for freshness: an import is history,
    and a frame that is decoded again keeps its earlier result.
    """
    work = _Ingest(stores, FreshnessChecker(stores, identified) if is_live else None, is_timed, is_from_partner)
    ingested = [work.take(index, frames[index], each) for index, each in enumerate(identified)]
    work.finish()
    return ingested


def identify_stored(decoders: Sequence[Decoder], frames: Sequence[StoredFrame]) -> list[IdentifiedFrame]:
    return [identify(decoders, Frame(each.data), each.antenna_on) for each in frames]


class _Ingest:
    """The work of one transaction. It gathers rows, since one statement with many is far faster than one for each."""

    def __init__(
        self, stores: IngestStores, freshness: FreshnessChecker | None, is_timed: bool, is_from_partner: bool
    ) -> None:
        self._stores, self._freshness, self._is_timed = stores, freshness, is_timed
        # Freshness is judged by the satellite's clock, so no message on MQTT may add a reading of that clock.
        self._reads_clock = is_timed and not is_from_partner
        self._identities: defaultdict[tuple[str, str | None], list[int]] = defaultdict(list)
        self._samples: list[tuple[int, Sample]] = []
        self._first_id = 0
        self._clock_logs: dict[str, ClockLog] = {}

    def take(self, index: int, stored: StoredFrame, identified: IdentifiedFrame) -> IngestedFrame:
        stores, mission, decoded = self._stores, identified.mission, identified.decoded
        # Any value of a frame with guessed bits may be wrong, so it is shown with the frame and goes no further.
        is_repaired = bool(stored.measurement and stored.measurement.repaired)
        has_values = not is_repaired and bool(
            decoded and (decoded.readings.values or decoded.readings.text or decoded.records)
        )
        if (
            self._freshness
            and mission
            and decoded
            and identified.contents
            and (has_values or (decoded.replies and not is_repaired))
        ):
            result = self._freshness.check(index, mission, identified.contents, decoded, stored.time)
            if result.reason:
                stores.frames.mark_stale(stored, result.reason)
        else:
            result = FreshnessResult("stale" if stored.stale else "fresh", stored.time, stored.stale)
        heard = summary(
            identified, stored.time, stored.id, stored.antenna_on, stored.channel, result.reason, stored.measurement
        )
        self._identities[heard.satellite, heard.packet].append(stored.id)
        if stored.satellite is not None:
            # A packet that came late keeps the time that it was given then.
            taken = (each.time for each in stores.samples.of_frame(stored.id) if each.record is None)
            result = replace(result, taken=next(taken, stored.time))
            stores.samples.forget_live(stored.id)
        has_samples = has_values and result.freshness != "stale"
        samples = self._make_samples(mission, decoded, stored, result) if mission and decoded and has_samples else []
        return IngestedFrame(heard, samples, result, identified)

    def finish(self) -> None:
        self._store_samples()
        for (satellite, packet), frame_ids in self._identities.items():
            self._stores.frames.identify(frame_ids, satellite, packet)
        if self._freshness:
            self._freshness.save()

    def _make_samples(
        self, mission: Mission, decoded: Decoded, stored: StoredFrame, result: FreshnessResult
    ) -> list[Sample]:
        name, history, readings = mission.name, mission.history, decoded.readings
        if history and decoded.records is not None:
            self._store_samples()
            clock_log = self._clock_log(name, history)
            clock_log.note_records_stored()
            mark = clock_log.mark(stored.time, readings) if self._is_timed else None
            return list(store_records(self._stores.samples, name, history, stored, decoded, mark)) if mark else []
        if history and self._reads_clock and stored.satellite is None:
            self._clock_log(name, history).note(stored, readings, result)
        if not self._samples:
            self._first_id = self._stores.samples.next_id()
        number = self._first_id + len(self._samples)
        sample = Sample(
            number, name, result.taken, decoded.packet, None, readings.values, readings.faults, readings.text
        )
        self._samples.append((stored.id, sample))
        return [sample]

    def _store_samples(self) -> None:
        self._stores.samples.add_live(self._samples)
        self._samples = []

    def _clock_log(self, satellite: str, history: History) -> ClockLog:
        if satellite not in self._clock_logs:
            self._clock_logs[satellite] = ClockLog(self._stores.samples, satellite, history)
        return self._clock_logs[satellite]
