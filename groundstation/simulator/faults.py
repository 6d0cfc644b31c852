"""What can be made to go wrong, on board or at the station."""

from collections.abc import Iterable
from dataclasses import dataclass

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import parse_when
from groundstation.operations.telemetry.shortfall import COMPASS

SENSORS = ("oscillator_1", "oscillator_2", "lna_1", "lna_2", "hpa_1", "hpa_2")
PARTS = ("LNA-1", "LNA-2", "HPA-1", "HPA-2", "OSC-1", "OSC-2", "DCS-A", "DCS-B")
SUBJECTS = {
    "dead": PARTS,
    "weak": PARTS,
    "hot": ("HPA-1", "HPA-2", "LNA-1", "LNA-2"),
    "stuck": SENSORS,
    "open": SENSORS,
    "shorted": SENSORS,
    "reset": (),
    "lost-acks": (),
    "wet-cable": (),
    "mispointed": (),
    "building": COMPASS,
}
"""Each kind of fault, and the subjects that it can have. The parts and sensors are PANSAT's."""


@dataclass(frozen=True)
class Fault:
    """One thing that goes wrong, and for how long."""

    kind: str
    subject: str = ""
    start_s: float = 0.0
    """When it begins, in seconds from the start of the simulation."""
    end_s: float = float("inf")


def active_subjects(faults: Iterable[Fault], kind: str, elapsed_s: float) -> set[str]:
    """Return the subjects that have this kind of fault at this moment. A kind that takes no subject gives `{""}`."""
    return {each.subject for each in faults if each.kind == kind and each.start_s <= elapsed_s < each.end_s}


def parse_fault(text: str) -> Fault:
    """Parse KIND[:SUBJECT][@START[+LENGTH]], such as hot:HPA-1@2h+20m."""
    what, _, when = text.partition("@")
    kind, _, subject = what.lower().partition(":")
    if kind not in SUBJECTS:
        raise StationError(f"no fault {kind!r}; {suggestion(kind, SUBJECTS)}")
    known = {name.lower(): name for name in SUBJECTS[kind]}
    if (known or subject) and subject not in known:
        raise StationError(
            f"fault {text!r}: "
            + (suggestion(what, (f"{kind}:{name}" for name in known.values())) if known else "it takes no subject")
        )
    start, _, length = when.partition("+")
    start_s = parse_when(start, 0) if start else 0.0
    return Fault(kind, known.get(subject, ""), start_s, parse_when(length, start_s) if length else float("inf"))
