"""Supplies the values that a packet's formulas take from other packets with `latest(name, max_age_s)`."""

from collections.abc import Callable, Mapping, Sequence

from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.model import Mission
from groundstation.mission.primitives.formula import Latest
from groundstation.operations.telemetry.dating import Dating

Reading = tuple[Instant, float | None]
LookBack = Callable[[str, Instant, Dating], Reading | None]
"""Gives a value's newest reading from a time up to that of a packet, from further back than is remembered here."""


class LatestValues:
    """Remembers the newest reading of each value of one satellite that some formula takes from another packet."""

    def __init__(self, mission: Mission, look_back: LookBack = lambda *_: None) -> None:
        self._names, self._look_back = mission.names_in_latest, look_back
        self._last: dict[tuple[str, bool], Reading] = {}
        """By the value's name, and whether it was stored on board."""

    def note(self, dating: Dating, values: Mapping[str, float | None]) -> None:
        for name in self._names:
            if name in values and not (dating.problem and dating.is_stored):
                held = self._last.get(key := (name, dating.is_stored))
                self._last[key] = held if held and held[0] > dating.time else (dating.time, values[name])

    def completed(self, packet: Decoded, datings: Sequence[Dating]) -> Decoded:
        """Return the packet with those formulas worked out, each by the values as they were at its own time."""
        if packet.again is None:
            return packet
        return packet.again.read([{used.key: self._value(used, at) for used in packet.again.needs} for at in datings])

    def _value(self, used: Latest, dating: Dating) -> float | None:
        if dating.problem and dating.is_stored:
            return None
        start, end = dating.time - used.max_age_s, dating.time
        # What was stored on board never goes into a value of the present.
        remembered = (self._last.get((used.name, is_stored)) for is_stored in {False, dating.is_stored})
        within = [each for each in remembered if each and start <= each[0] <= end]
        # Stored samples come in any order, so the archive may have a newer one.
        if (dating.is_stored or not within) and (earlier := self._look_back(used.name, start, dating)):
            within.append(earlier)
        return max(within, key=lambda each: each[0])[1] if within else None
