"""Gathers the facts that the gate judges, from the other parts and a channel's devices."""

from typing import NamedTuple

from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.channel.transmission import Purpose
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import Check, CheckName
from groundstation.operations.commanding.gate import (
    Situation,
    for_a_wire,
    for_silencing,
    local_checks,
    station_checks,
    with_overrides,
)
from groundstation.operations.tracking.link_state import LinkState


class Devices(NamedTuple):
    """The state of a channel's devices."""

    tnc_problem: str | None
    radio_problem: str | None
    """Empty if its radio is ready, and None if it has none that transmits."""
    is_wired: bool


def gate_checks(context: DaemonContext, tracking: TrackingSnapshot, purpose: Purpose, devices: Devices) -> list[Check]:
    name = purpose.satellite
    if purpose.is_local:
        power_w, cap_w = tracking.settings.power_w(purpose.mode), tracking.settings.power_cap_w(purpose.mode)
        problems = context.archive.problem, devices.tnc_problem, tracking.antenna.held_by
        return local_checks(context.arming.seconds_left > 0, power_w, cap_w, *problems, tracking.settings.file)
    if name not in tracking.satellites:
        return [Check(CheckName.SCHEDULE, False, "the satellite has left the station file")]
    tracked, look, slot = tracking.satellites[name], tracking.look(name), tracking.slot(name)
    error_deg = tracking.reckoned_error_deg(look) if tracking.antenna.is_blind else tracking.pointing_error_deg(look)
    budget = tracking.budget(name, look.slant_range_km, LinkState(purpose.mode), error_deg) if look else None
    situation = Situation(
        is_armed=context.arming.seconds_left > 0,
        key_problem=tracked.settings.key_problem(),
        archive_problem=context.archive.problem,
        tnc_problem=devices.tnc_problem,
        is_up=tracking.is_up(look),
        seconds_left=slot.end - tracking.now if slot else 0.0,
        seconds_needed=purpose.needed_s,
        has_antenna=slot is not None,
        element_age_s=tracked.orbit.elements.age_s(tracking.now) if tracked.orbit else None,
        uplink_margin_db=budget.uplink.margin_db if budget else None,
        power_w=tracking.settings.power_w(purpose.mode),
        cap_w=tracking.settings.power_cap_w(purpose.mode),
        pointing_error_deg=error_deg,
        antenna_held_by=tracking.antenna.held_by,
        is_radio_ready=None if devices.radio_problem is None else not devices.radio_problem,
        radio_problem=devices.radio_problem or "",
        is_antenna_blind=tracking.antenna.is_blind,
    )
    checks = station_checks(situation, tracking.settings.file)
    if devices.is_wired and tracked.settings.is_wired:
        checks = for_a_wire(checks)
    if tracked.settings.shared_with:
        checks.append(context.turns.check(tracking.settings, name, purpose.needed_s))
    checks = with_overrides(checks, context.waivers.in_force(name, tracking.now))
    return for_silencing(checks) if purpose.silences else checks
