"""What can be made to go wrong, on board or at the station."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import parse_when
from groundstation.mission.model import Mission
from groundstation.mission.primitives.types import is_integer, range_of
from groundstation.mission.schema.fields import PacketField
from groundstation.operations.telemetry.shortfall import COMPASS

SENSORS = ("oscillator_1", "oscillator_2", "lna_1", "lna_2", "hpa_1", "hpa_2")
PARTS = ("LNA-1", "LNA-2", "HPA-1", "HPA-2", "OSC-1", "OSC-2", "DCS-A", "DCS-B")
_OF_PANSAT = {
    "dead": PARTS,
    "weak": PARTS,
    "hot": ("HPA-1", "HPA-2", "LNA-1", "LNA-2"),
    "stuck": SENSORS,
    "open": SENSORS,
    "shorted": SENSORS,
}
_OF_ANY: dict[str, tuple[str, ...]] = {
    "reset": (),
    "lost-acks": (),
    "wet-cable": (),
    "mispointed": (),
    "building": COMPASS,
}
"""Each kind of fault, and the subjects that it can have."""
_FROM_THE_FILE = ("deaf", "silent", "refuse", "event", "value")
"""The kinds that only a spacecraft made from the mission file has."""


@dataclass(frozen=True)
class Fault:
    """One thing that goes wrong, and for how long."""

    kind: str
    subject: str = ""
    start_s: float = 0.0
    """When it begins, in seconds from the start of the simulation."""
    end_s: float = float("inf")
    value: float | str = 0.0
    """For the kind "value": what its subject reads."""

    def is_active(self, elapsed_s: float) -> bool:
        return self.start_s <= elapsed_s < self.end_s


def active_subjects(faults: Iterable[Fault], kind: str, elapsed_s: float) -> set[str]:
    """Return the subjects that have this kind of fault at this moment. A kind that takes no subject gives `{""}`."""
    return {each.subject for each in faults if each.kind == kind and each.is_active(elapsed_s)}


def is_for_pansat(mission: Mission, faults: Sequence[Fault], behaviour: Path | None) -> bool:
    """Return whether PANSAT's own simulator is the one to use. It has boards that fail, but takes no behaviour."""
    is_from_the_file = behaviour is not None or any(each.kind in _FROM_THE_FILE for each in faults)
    if is_from_the_file and (own := next((each.kind for each in faults if each.kind in _OF_PANSAT), None)):
        raise StationError(f"the fault {own} is of PANSAT's own simulator, which takes no values and no behaviour")
    return mission.rf_boards is not None and not is_from_the_file


def parse_fault(text: str, mission: Mission | None = None) -> Fault:
    """Parse KIND[:SUBJECT][@START[+LENGTH]], such as hot:HPA-1@2h+20m. Without a mission, it is one of PANSAT's."""
    what, _, when = text.partition("@")
    kind, _, subject = what.partition(":")
    subjects = (_OF_PANSAT if mission is None or mission.rf_boards else {}) | _OF_ANY
    if mission:
        subjects |= {"deaf": (), "silent": (), "refuse": ("", *mission.commands)}
        subjects["event"] = tuple(each.name for each in mission.packets)
    if (kind := kind.lower()) not in subjects:
        raise StationError(f"no fault {kind[:30]!r}; {suggestion(kind, subjects)}")
    known = {name.lower(): name for name in subjects[kind]}
    if (known or subject) and subject.lower() not in known:
        hint = suggestion(what, (f"{kind}:{name}" for name in known.values())) if known else "it takes no subject"
        raise StationError(f"fault {text[:80]!r}: {hint}")
    return Fault(kind, known.get(subject.lower(), ""), *_span(when))


def parse_value(text: str, mission: Mission) -> Fault:
    """Parse NAME=VALUE[@START[+LENGTH]], such as vbat=6.4@2m+30s. The value is in its unit, or a label or a text."""
    what, _, when = text.partition("@")
    name, equals, given = what.partition("=")
    fields = {key: field for packet in mission.packets for key, field in mission.published(packet)}
    if not equals or name not in fields:
        raise StationError(f"--value {text[:80]!r}: write NAME=VALUE; {suggestion(name, fields)}")
    field = fields[name]
    if not (field.type or field.origin):
        raise StationError(f"--value: {name} is worked out from other values; set those")
    if not field.is_number or given.lower() in map(str.lower, field.labels.values()):
        return Fault("value", name, *_span(when), given)
    with suppress(ValueError):
        if math.isfinite(number := float(given)):
            _require_in_range(name, field, number)
            return Fault("value", name, *_span(when), number)
    raise StationError(f"--value: give {name} a number{', or one of its labels' if field.labels else ''}")


def _require_in_range(name: str, field: PacketField, number: float) -> None:
    curve = field.calibration
    if is_integer(field.type) and not (
        field.formula or field.is_time or (curve and curve.model_fields_set - {"scale", "offset"})
    ):
        low, high = sorted(
            (curve.apply(raw) or 0) if curve else raw for raw in range_of(field.is_signed, field.raw_bits)
        )
        if not low <= number <= high:
            raise StationError(f"--value: {name} can only be from {low:g} to {high:g}")


def parse_all(mission: Mission, faults: Sequence[str], values: Sequence[str]) -> list[Fault]:
    return [*(parse_fault(each, mission) for each in faults), *(parse_value(each, mission) for each in values)]


def _span(when: str) -> tuple[float, float]:
    start, _, length = when.partition("+")
    start_s = parse_when(start, 0) if start else 0.0
    return start_s, parse_when(length, start_s) if length else math.inf
