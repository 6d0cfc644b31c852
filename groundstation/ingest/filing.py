"""Files samples: gives each its id, and keeps what has a time of its own from being filed twice."""

from collections.abc import Collection, Hashable, Mapping, Sequence

from groundstation.archive.samples import FiledSample, FrameSpan, Sample, SampleStore
from groundstation.base.times import Instant

# How far the estimate of a time by the on-board clock may move between two passes.
_ESTIMATE_MOVES_S = 120.0


class Filer:
    """Gathers the samples of one transaction, since one statement with many rows is far faster than one for each."""

    def __init__(
        self, store: SampleStore, before: Mapping[int, Sequence[Sample]], to_be_redone: FrameSpan | None
    ) -> None:
        """If frames are being decoded again, `before` has their old samples, and `to_be_redone` the frames to come."""
        self._store, self._before = store, {frame_id: list(samples) for frame_id, samples in before.items()}
        self._to_be_redone = to_be_redone
        self._pending: list[FiledSample] = []
        self._next_id = store.next_id()
        self._by_time: dict[tuple[str, Instant, str], set[Hashable]] = {}
        """The checksums of the samples of each time and packet, and what they say."""
        self._by_clock: set[Hashable] = set()
        self._newest_times: dict[str, Instant | None] = {}

    def add(self, filed: FiledSample, header_names: Collection[str] = ()) -> bool:
        """Add a sample and set its id, or return False if the archive has it already.

        `header_names` are its values that come from the layers, and so differ each time that it is sent.
        """
        sample = filed.sample
        is_dated = filed.checksum is not None and not sample.time_problem
        if is_dated and (self._is_filed(filed, header_names) if filed.boot is None else self._is_filed_by_clock(filed)):
            return False
        if self._before and (earlier := self._earlier_self(filed)):
            # With its old id it is not sent to Prometheus or followed as new. Its time may have been judged then.
            sample.id = earlier.id
            sample.time = earlier.time if filed.checksum is None or sample.record is not None else sample.time
        else:
            sample.id, self._next_id = self._next_id, self._next_id + 1
        self._pending.append(filed)
        return True

    def flush(self) -> None:
        self._store.add(self._pending)
        self._pending = []

    def _is_filed_by_clock(self, filed: FiledSample) -> bool:
        """Look for a sample by its number or its bytes, since a time by the on-board clock is only an estimate."""
        sample, boot, checksum = filed.sample, filed.boot or 0, filed.checksum or 0
        if (key := (sample.satellite, boot, sample.record, checksum if sample.record is None else 0)) in self._by_clock:
            return True
        self._by_clock.add(key)
        if sample.record is not None:
            return self._store.has_record(sample.satellite, boot, sample.record)
        return self._store.has_checksum(sample, _ESTIMATE_MOVES_S, checksum, self._to_be_redone)

    def _is_filed(self, filed: FiledSample, header_names: Collection[str]) -> bool:
        sample = filed.sample
        if (known := self._by_time.get(key := (sample.satellite, sample.time, sample.packet))) is None:
            if sample.satellite not in self._newest_times:
                self._newest_times[sample.satellite] = self._store.newest_time(sample.satellite)
            newest = self._newest_times[sample.satellite]
            there = self._store.at(*key, self._to_be_redone) if newest is not None and sample.time <= newest else []
            known = self._by_time[key] = {mark for each, its in there for mark in (its, _said(each, header_names))}
        # The same bytes may have been read by an earlier mission file, and the same values may come in other bytes.
        marks = filed.checksum, _said(sample, header_names)
        if not known.isdisjoint(marks):
            return True
        known.update(marks)
        return False

    def _earlier_self(self, filed: FiledSample) -> Sample | None:
        """Return the sample that this one replaces, and take it from those that are left."""
        sample, left = filed.sample, self._before.get(filed.frame_id, [])
        for index, each in enumerate(left):
            if (each.record, each.stored) == (sample.record, sample.stored):
                is_dated_alike = filed.checksum is None or sample.record is not None or each.time == sample.time
                if is_dated_alike and each.packet == sample.packet:
                    return left.pop(index)
        return None


def _said(sample: Sample, but_for: Collection[str]) -> Hashable:
    values = {k: v for k, v in sample.values.items() if k not in but_for} if but_for else sample.values
    texts = (pair for pair in sample.text.items() if pair[0] not in but_for)
    return sample.event, tuple(values), tuple(values.values()), *texts
