"""Decides whether newly offered elements replace those in use."""

from dataclasses import dataclass

from groundstation.base.times import DAY_S, Instant, in_zone
from groundstation.orbit.elements import ElementSet


@dataclass(frozen=True)
class ElementChoice:
    """The sets that a satellite is tracked by."""

    sets: list[ElementSet]
    passed_over: str | None = None
    """Why the sets that were last offered are not in use."""


def choose_elements(offered: list[ElementSet], held: list[ElementSet], now: Instant) -> ElementChoice:
    """Choose between offered and held sets.

    Real ones beat made-up ones, whatever their epochs. Among real ones, the newer win.
    """
    real = [each for each in offered if not each.is_made_up]
    held_real = [each for each in held if not each.is_made_up]
    if not held_real:
        return ElementChoice(real or offered or held)
    if not real:
        why = "a made-up orbit does not replace real elements; to rehearse, give its file a new name"
        return ElementChoice(held_real, why if offered else None)
    epoch, held_epoch = max(each.epoch for each in real), max(each.epoch for each in held_real)
    # A mistyped epoch far in the future must not shut out every set that comes after it.
    if epoch >= held_epoch or (held_epoch > now + DAY_S and abs(epoch - now) < held_epoch - now):
        return ElementChoice(real)
    why = f"the set of {in_zone(epoch)} is older than the one in use; to use it, give its file a new name"
    return ElementChoice(held_real, why)
