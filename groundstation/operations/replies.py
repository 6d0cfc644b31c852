"""Which command does a reply answer, and what does it say of it? For missions with replies of their own."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from groundstation.mission.commands import Meaning, ReplyRule
from groundstation.mission.cursor import Readings
from groundstation.mission.encode import Encoded
from groundstation.mission.formula import Scope
from groundstation.text import printable

_REMEMBERED = 64
_OPPOSITES: Mapping[Meaning, Meaning] = {"accepted": "refused", "completed": "failed"}


@dataclass(frozen=True)
class Report:
    """What one reply says of one transmission."""

    meaning: Meaning
    detail: str = ""

    @property
    def is_bad(self) -> bool:
        return self.meaning in ("refused", "failed")


@dataclass(eq=False)
class Outgoing:
    """One transmission of a command, and the reports that have come of it."""

    encoded: Encoded
    replies: tuple[ReplyRule, ...]
    command_id: int | None = None
    """None for the station's own calls."""
    sent_s: float = 0.0
    reports: list[Report] = field(default_factory=list)

    def is_named_by(self, reply: ReplyRule) -> bool:
        """Whether the reply repeats something that only this transmission had, such as its sequence count."""
        return bool(reply.when and reply.when.names & {f"sent:{name}" for name in self.encoded.counted})


class ReplyMatcher:
    """Remembers one satellite's latest transmissions, and finds the one that a reply belongs to."""

    def __init__(self) -> None:
        self._newest_first: deque[Outgoing] = deque(maxlen=_REMEMBERED)

    def note_sent(self, outgoing: Outgoing) -> None:
        self._newest_first.appendleft(outgoing)

    def match(self, packet: str, heard: Scope, readings: Readings, heard_s: float) -> tuple[Outgoing, Report] | None:
        """A reply that names no transmission can only be taken for an answer to the last one."""
        for age, outgoing in enumerate(each for each in self._newest_first if each.sent_s <= heard_s):
            scope = {**heard, **{f"sent:{name}": value for name, value in outgoing.encoded.sent.items()}}
            for reply in (each for each in outgoing.replies if each.packet == packet):
                if (age == 0 or outgoing.is_named_by(reply)) and (reply.when is None or reply.when(scope)):
                    return (outgoing, report) if (report := _report(reply, scope, readings)) else None
        return None


def _report(reply: ReplyRule, scope: Scope, readings: Readings) -> Report | None:
    is_good = reply.accepted(scope) if reply.accepted else True
    if is_good is None:
        return None  # It says neither yes nor no.
    names = reply.show or sorted(name for name in (reply.accepted.names if reply.accepted else ()) if ":" not in name)
    shown = {name: readings.text.get(name, scope.get(name)) for name in names}
    detail = ", ".join(f"{name} = {str(value)[:100]}" for name, value in shown.items() if value not in (None, ""))
    return Report(reply.means if is_good else _OPPOSITES.get(reply.means, reply.means), printable(detail))
