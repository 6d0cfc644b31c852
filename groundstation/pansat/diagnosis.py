"""Finding a faulty part by changing one part of a working path at a time."""

from dataclasses import dataclass, replace
from typing import Literal

from groundstation.rf.boards.names import PARTS
from groundstation.rf.boards.states import Path, Side

TRIALS: tuple[tuple[Side, str], ...] = (
    ("rx", "amplifier"),
    ("rx", "oscillator"),
    ("rx", "controller"),
    ("tx", "amplifier"),
)
"""The parts to try. Oscillators and controllers serve both sides, so trying them on one is enough."""

WEAK_DB = 3.0
Health = Literal["good", "weak", "dead", "untested"]


@dataclass(frozen=True)
class Verdict:
    """What a checkout found out about one part, and the evidence."""

    part: str
    health: Health
    detail: str


def with_other(path: Path, part: str) -> Path:
    """Return the path with one part swapped for its spare."""
    if part == "controller":
        return replace(path, controller="B" if path.controller == "A" else "A")
    return replace(path, **{part: 3 - getattr(path, part)})


def swapped_parts(side: Side, working: Path, tried: Path) -> tuple[str, str]:
    return next((old, new) for old, new in zip(working.parts(side), tried.parts(side), strict=True) if old != new)


def compare(old: str, new: str, gain_db: float) -> list[Verdict]:
    """Judge two parts that both work. `gain_db` is how much stronger the signal is through the new one."""
    return [
        Verdict(part, "weak" if db < -WEAK_DB else "good", f"{db:+z.1f} dB against {other}")
        for part, other, db in ((old, new, -gain_db), (new, old, gain_db))
    ]


def best_path(side: Side, original: Path, verdicts: list[Verdict]) -> Path:
    """Return the original path, with each weak part replaced."""
    weak = {verdict.part for verdict in verdicts if verdict.health == "weak"}
    for part, name in zip(PARTS, original.parts(side), strict=True):
        if name in weak:
            original = with_other(original, part)
    return original
