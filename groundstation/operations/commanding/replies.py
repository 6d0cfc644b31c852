"""Reads a mission's own replies: whether one is about a transmission, and what it says of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from groundstation.base.text import printable
from groundstation.mission.encode.encoder import Encoded
from groundstation.mission.primitives.cursor import Readings
from groundstation.mission.primitives.formula import Scope
from groundstation.mission.schema.commands import Meaning, ReplyRule
from groundstation.operations.commanding.evidence import Tie

_OPPOSITES: Mapping[Meaning, Meaning] = {"accepted": "refused", "completed": "failed"}
RETURN_ADDRESSES = {"destination_id": "source_id", "csp_destination": "csp_source"}
"""The fields by which a layer addresses a reply, each with the part of our command that it has to equal."""


@dataclass(frozen=True)
class Report:
    """What one reply says of one transmission."""

    meaning: Meaning
    detail: str = ""

    @property
    def is_bad(self) -> bool:
        return self.meaning in ("refused", "failed")


@dataclass(frozen=True)
class Reply:
    """A packet that fits a transmission by the mission's rules. evidence.py has yet to judge it."""

    report: Report
    tie: Tie
    other_id: str | None


@dataclass(frozen=True)
class ReplyReader:
    """Recognises the replies to one transmission."""

    encoded: Encoded
    rules: tuple[ReplyRule, ...]
    short_counts: set[str]
    """The names of the command's counts that soon wrap round."""

    def read(self, packet: str, heard: Scope, readings: Readings) -> Reply | None:
        """Read a packet as a reply. Return None if it is about something else, or says neither yes nor no."""
        scope = {**heard, **{f"sent:{name}": value for name, value in self.encoded.sent.items()}}
        fitting = (each for each in self.rules if each.packet == packet and (each.when is None or each.when(scope)))
        if (rule := next(fitting, None)) is None or (report := _report(rule, scope, readings)) is None:
            return None
        names = rule.when.names if rule.when else set()
        counts = {name for name in self.encoded.counted if f"sent:{name}" in names}
        tie = Tie.COUNT if counts - self.short_counts else Tie.SHORT_COUNT if counts else Tie.ORDER
        for field, part in RETURN_ADDRESSES.items():
            # A rule that names the field has judged it already.
            address = None if field in names else heard.get(field)
            if address is not None and address != self.encoded.sent.get(part, address):
                return Reply(report, tie, f"{field} {address}")
        return Reply(report, tie, None)


def _report(rule: ReplyRule, scope: Scope, readings: Readings) -> Report | None:
    is_good = rule.accepted(scope) if rule.accepted else True
    if is_good is None:
        return None
    names = rule.show or sorted(name for name in (rule.accepted.names if rule.accepted else ()) if ":" not in name)
    shown = {name: readings.text.get(name) or scope.get(f"label:{name}") or scope.get(name) for name in names}
    detail = ", ".join(f"{name} = {str(value)[:100]}" for name, value in shown.items() if value not in (None, ""))
    return Report(rule.means if is_good else _OPPOSITES.get(rule.means, rule.means), printable(detail))
