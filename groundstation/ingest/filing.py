"""Files samples: gives each its id, and keeps what has a time of its own from being filed twice."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from groundstation.archive.samples import FiledSample, Sample, SampleStore
from groundstation.base.times import Instant


class Filer:
    """Gathers the samples of one transaction, since one statement with many rows is far faster than one for each."""

    def __init__(self, store: SampleStore, before: Mapping[int, Sequence[Sample]]) -> None:
        """`before` has the samples that frames had, if those are being decoded again."""
        self._store, self._before = store, {frame_id: list(samples) for frame_id, samples in before.items()}
        self._pending: list[FiledSample] = []
        self._next_id = store.next_id()
        self._by_time: defaultdict[tuple[str, Instant, str], list[tuple[Sample, int]]] = defaultdict(list)
        self._records: set[tuple[str, int, int]] = set()
        self._newest_times: dict[str, Instant | None] = {}

    def add(self, filed: FiledSample, header_names: Collection[str] = ()) -> bool:
        """Add a sample and set its id, or return False if the archive has it already.

        `header_names` are its values that come from the layers, and so differ each time that it is sent.
        """
        sample = filed.sample
        if filed.checksum is not None and not sample.time_problem and self._is_filed(filed, header_names):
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

    def _is_filed(self, filed: FiledSample, header_names: Collection[str]) -> bool:
        sample, _, boot, checksum = filed
        if sample.record is not None and boot is not None:
            # A record's time is an estimate that improves, so it is known by its number.
            record = sample.satellite, boot, sample.record
            is_filed = record in self._records or self._store.has_record(*record)
            self._records.add(record)
            return is_filed
        if sample.satellite not in self._newest_times:
            self._newest_times[sample.satellite] = self._store.newest_time(sample.satellite)
        key, newest = (sample.satellite, sample.time, sample.packet), self._newest_times[sample.satellite]
        if key not in self._by_time and newest is not None and sample.time <= newest:
            self._by_time[key] = self._store.at(*key)
        # The same bytes may have been read by an earlier mission file, and the same values may come in other bytes.
        if any(its == checksum or _say_the_same(each, sample, header_names) for each, its in self._by_time[key]):
            return True
        self._by_time[key].append((sample, checksum or 0))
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


def _say_the_same(one: Sample, other: Sample, but_for: Collection[str]) -> bool:
    def said(sample: Sample) -> list[object]:
        named = (*sample.values.items(), *sample.text.items())
        return [sample.event, *(pair for pair in named if pair[0] not in but_for)]

    return said(one) == said(other)
