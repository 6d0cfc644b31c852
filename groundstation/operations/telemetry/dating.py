"""Decides at what time a packet or a record is filed, and whether it may pass for the present."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from groundstation.base.times import DAY_S, Instant, in_zone, span
from groundstation.mission.decode.decoded import Decoded, Entry, OwnTime
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.records import ClockMark, OnboardClock, clock_mark

MOST_AHEAD_S = 60.0
_YEAR_S = 365.25 * DAY_S
_MOST_BEHIND_S = 10 * _YEAR_S
# A clock that was never set shows its epoch, plus the time since the satellite started.
_UNSET_FOR_S = 30 * DAY_S


class Dating(NamedTuple):
    """When one packet or record was taken."""

    time: Instant
    is_stored: bool = False
    """Whether it is from the past: the mission says that it is stored, or it came later than live packets may."""
    problem: str | None = None
    """Why its own time cannot be right. `time` is then when it was heard."""


def date_entries(
    mission: Mission, packet: Decoded, heard: Instant, is_timed: bool, marks: Callable[[], Sequence[ClockMark]]
) -> list[Dating]:
    """Date each entry of a packet. `marks` gives the readings of the on-board clock, in case those are needed.

    Unless `is_timed`, nobody knows when the frame was heard, and `heard` is only the latest that it can have been.
    """
    datings, clock = [], None
    for entry in packet.entries:
        if (own := entry.time) is None:
            datings.append(Dating(heard))
        elif own.boot is None or own.seconds is None:
            datings.append(_checked(mission, entry, own, heard, is_timed))
        elif not is_timed:
            datings.append(Dating(heard, True, "it is by the on-board clock, and the frame has no time"))
        else:
            clock = clock or OnboardClock(marks())
            # A packet of `[history]` has the clock of the boot that made its records.
            names = mission.clock_names if mission.history and packet.records is not None else None
            time = clock.time_of(own.boot, own.seconds, names and clock_mark(names, heard, packet.readings.values))
            if time is None:
                datings.append(Dating(heard, True, f"it is by the clock of boot {own.boot}, which was never heard"))
            else:
                datings.append(_checked(mission, entry, OwnTime(round(time, 3)), heard, is_timed))
    return datings


def _checked(mission: Mission, entry: Entry, own: OwnTime, heard: Instant, is_timed: bool) -> Dating:
    if (time := own.seconds) is None:
        return Dating(heard, entry.is_stored, "it cannot be read")
    if time > heard + MOST_AHEAD_S:
        ahead = span(time - heard) if time - heard < _YEAR_S else "over a year"
        return Dating(heard, entry.is_stored, f"it lies {ahead} in the future")
    if own.epoch is not None and abs(time - own.epoch) < _UNSET_FOR_S and _YEAR_S < heard - time < 200 * _YEAR_S:
        return Dating(heard, entry.is_stored, f"it is {in_zone(time)}, as on a clock that was never set")
    if time < 0 or (is_timed and heard - time > _MOST_BEHIND_S):
        return Dating(heard, entry.is_stored, "it lies over ten years back")
    return Dating(time, entry.is_stored or (is_timed and heard - time > mission.freshness.max_delay_s))


def time_warning(packet: str, datings: Sequence[Dating]) -> str | None:
    """Return a line that says which of a packet's times cannot be right, or None if all can."""
    if not (problems := [each.problem for each in datings if each.problem]):
        return None
    what = packet if len(datings) == 1 else f"{len(problems)} of the {len(datings)} records of {packet}"
    return f"the time of {what} cannot be right: {problems[0]}. The values are filed under the time heard"
