"""Decides which command goes first, and which one a later command makes void."""

from collections.abc import Iterable

from groundstation.base.errors import StationError
from groundstation.base.times import Instant
from groundstation.messages.commands import CheckName, CommandRecord
from groundstation.mission.model import Mission


def is_urgent(mission: Mission, record: CommandRecord) -> bool:
    """Return whether a command jumps the queue. One that follows another in a plan always keeps its place."""
    command = mission.commands.get(record.name)
    return command is not None and command.urgent and record.follows is None


def in_sending_order(mission: Mission, records: Iterable[CommandRecord], now: Instant) -> list[CommandRecord]:
    """Return the unsent commands whose time has come: urgent ones first, then in the order given."""
    due = (r for r in records if r.is_unsent and r.cause != CheckName.RESTORED and (r.not_before or now) <= now)
    return sorted(due, key=lambda each: (not is_urgent(mission, each), each.id))


def effect_of(mission: Mission, record: CommandRecord) -> dict[str, float]:
    """Return the values that a command should leave, or nothing if the mission no longer has it in this form."""
    try:
        return mission.effect(record.name, mission.command(record.name).check(record.arguments))
    except StationError:
        return {}


def is_overruled(mission: Mission, older: CommandRecord, newer: CommandRecord, now: Instant) -> bool:
    """Return whether a newer command makes an older one void.

    Of two urgent commands that conflict, such as off and on, the one given last must hold.
    """
    commands = [mission.commands.get(each.name) for each in (older, newer)]
    if not (older.id < newer.id and older.is_unsent and all(each and each.urgent for each in commands)):
        return False
    older_due, newer_due = (max(each.not_before or now, now) for each in (older, newer))
    if older_due < newer_due:
        return False  # The newer waits for a later time, so both are meant.
    before, after = effect_of(mission, older), effect_of(mission, newer)
    if before and after:
        return any(after.get(name, value) != value for name, value in before.items())
    # Nothing says what they do, so the older is void only where it would be sent second, and so undo the newer.
    is_same = (older.name, older.arguments) == (newer.name, newer.arguments)
    return not is_same and (older_due > newer_due or (older.follows is not None and is_urgent(mission, newer)))
