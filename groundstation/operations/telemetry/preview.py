"""Decodes a run of frames as the archive would, and stores nothing."""

from collections import defaultdict, deque
from collections.abc import Sequence

from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.dating import Dating, date_entries, time_warning
from groundstation.operations.telemetry.identify import IdentifiedFrame
from groundstation.operations.telemetry.latest import LatestValues
from groundstation.operations.telemetry.records import ClockMark, clock_mark
from groundstation.operations.telemetry.summaries import FrameSummary, PacketSummary, summary

_MARKS_KEPT = 200


class Preview:
    """Summarises identified frames in order. It takes from earlier frames what ingest takes from the archive."""

    def __init__(self, now: Instant) -> None:
        self._now = now
        self._latest: dict[str, LatestValues] = {}
        self._marks: defaultdict[str, deque[ClockMark]] = defaultdict(lambda: deque(maxlen=_MARKS_KEPT))

    def summary(self, identified: IdentifiedFrame, time: Instant | None = None) -> FrameSummary:
        shown: list[PacketSummary] = []
        warnings = []
        for packet in identified.packets:
            assert identified.mission
            packet, datings = self._dated(identified.mission, packet, time)
            for entry, dating in zip(packet.entries, datings, strict=True):
                own_time = dating.time if entry.time and not dating.problem else time
                readings = entry.readings
                shown.append(
                    PacketSummary(
                        packet.packet, own_time, readings.values, readings.text, entry.event, dating.is_stored
                    )
                )
            if not packet.entries:
                shown.append(PacketSummary(packet.packet, time, {}, {}))
            if warning := time_warning(packet.packet, datings):
                warnings.append(warning)
        return summary(identified, time, shown, warnings)

    def _dated(self, mission: Mission, packet: Decoded, time: Instant | None) -> tuple[Decoded, Sequence[Dating]]:
        marks, heard = self._marks[mission.name], self._now if time is None else time
        latest = self._latest.get(mission.name) or self._latest.setdefault(mission.name, LatestValues(mission))
        datings = date_entries(mission, packet, heard, time is not None, lambda: marks)
        packet = latest.completed(packet, datings)
        for entry, dating in zip(packet.entries, datings, strict=True):
            latest.note(dating, entry.readings.values)
            is_live = time is not None and not dating.is_stored
            if (
                is_live
                and mission.clock_names
                and (mark := clock_mark(mission.clock_names, heard, entry.readings.values))
            ):
                marks.append(mark)
        return packet, datings
