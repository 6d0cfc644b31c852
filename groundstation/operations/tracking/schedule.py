"""Shares one antenna among satellites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from groundstation.base.times import DAY_S, Instant
from groundstation.messages.passes import Booking, Slot
from groundstation.operations.tracking.pass_capacity import pass_capacity
from groundstation.orbit.look import Orbit
from groundstation.orbit.passes import find_passes
from groundstation.settings.model import SatelliteSettings, Settings
from groundstation.settings.sections import RotatorSection

PLAN_AHEAD_S = 2 * DAY_S
LEAST_PART_S = 60.0


@dataclass(frozen=True)
class PassChoice:
    """An operator's choice to skip or force a pass.

    It names the pass by a time within it, which holds when new elements move the pass a little.
    """

    satellite: str
    time: Instant
    action: str
    operator: str

    def is_for(self, booking: Booking) -> bool:
        return self.satellite == booking.satellite and booking.aos <= self.time <= booking.los


def candidates(
    settings: Settings, satellite: SatelliteSettings, orbit: Orbit, start: Instant, end: Instant
) -> list[Booking]:
    """Return a satellite's passes between two times, as bookings that have no slots yet."""
    found = []
    for each in find_passes([orbit.elements], settings.site, settings.horizon, start, end).passes:
        aos, los = each.within(start, end)
        capacities = pass_capacity(settings, satellite, orbit, aos, los)
        usable_s = max((mode.closed_s for mode in capacities), default=los - aos)
        found.append(
            Booking(
                satellite.name,
                aos,
                each.tca,
                los,
                each.max_elevation_deg,
                each.min_range_km,
                satellite.priority,
                usable_s,
            )
        )
    return found


def slew_time_s(rotator: RotatorSection | None) -> float:
    """Return the time to slew from stop to stop, since one plan may end and the next begin anywhere in the range."""
    if rotator is None:
        return 0.0
    ranges = (rotator.azimuth_range_deg, rotator.elevation_range_deg)
    return max(high - low for low, high in ranges) / rotator.slew_deg_s


def share_antenna(passes: Sequence[Booking], overrides: Sequence[PassChoice], slew_s: float) -> list[Booking]:
    """Give each pass its slots on the antenna.

    Forced passes choose first, then higher priorities, then those with more usable time. The rest get what is left.
    A long pass chooses last among its priority, since it loses little by making room.
    """
    override = {each: next((o for o in overrides if o.is_for(each)), None) for each in passes}

    def rank(each: Booking) -> tuple[bool, int, float]:
        chosen = override[each]
        return chosen is not None and chosen.action == "force", each.priority, 0 if each.is_long else each.usable_s

    booked: list[tuple[Booking, tuple[bool, int, float]]] = []
    for each in sorted(passes, key=rank, reverse=True):
        chosen = override[each]
        if chosen and chosen.action == "skip":
            booked.append((replace(each, slots=(), reason=f"skipped by {chosen.operator}"), rank(each)))
            continue
        free = [Slot(each.aos, each.los)]
        reasons = [f"forced by {chosen.operator}"] if chosen else []
        for other, other_rank in booked:
            if other.satellite == each.satellite or other.los + slew_s < each.aos or other.aos - slew_s > each.los:
                continue
            left = free
            for slot in other.slots:
                left = _without(left, slot.start - slew_s, slot.end + slew_s)
            if left != free:
                reasons.append(_why_displaced(each, other, is_forced=other_rank[0]))
            free = left
        booked.append((replace(each, slots=tuple(free), reason="; ".join(dict.fromkeys(reasons))), rank(each)))
    return sorted((each for each, _ in booked), key=lambda each: each.aos)


def _why_displaced(loser: Booking, winner: Booking, *, is_forced: bool) -> str:
    if is_forced:
        why = "is forced"
    elif winner.priority > loser.priority:
        why = "has priority"
    else:
        why = "is worth more"
    is_only_near = winner.los <= loser.aos or winner.aos >= loser.los
    return f"{winner.satellite} {why}" + (", and the antenna must slew" if is_only_near else "")


def _without(slots: list[Slot], start: Instant, end: Instant) -> list[Slot]:
    left = []
    for slot in slots:
        if end <= slot.start or start >= slot.end:
            left.append(slot)
        else:
            parts = (Slot(slot.start, start), Slot(end, slot.end))
            left += [part for part in parts if part.end - part.start >= LEAST_PART_S]
    return left
