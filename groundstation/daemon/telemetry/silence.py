"""Raises an alarm when a satellite that should have been heard was not."""

from groundstation.base.times import in_zone
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Contact
from groundstation.messages.passes import LONG_PASS_S
from groundstation.operations.alarms import Finding

# A pass counts as silent only if it was a fair trial.
_GOOD_PASS_ABOVE_MASK_DEG, _GOOD_PASS_S, _FAIR_POLLS = 10.0, 60.0, 3


def judge_silence(
    context: DaemonContext, telemetry: Telemetry, contact: Contact, unanswered_polls: int, has_ended: bool
) -> None:
    """Raise the alarm `silent_pass` if a good pass brought nothing from a satellite that was polled or beacons."""
    settings, booking, now_s = context.settings, contact.booking, context.clock.monotonic()
    # A long pass is judged as it goes, since its LOS may never come.
    if not has_ended and now_s - contact.began_s <= LONG_PASS_S:
        return
    mission = telemetry.mission
    was_fair_trial = (
        booking.max_elevation_deg >= settings.horizon.lowest_deg + _GOOD_PASS_ABOVE_MASK_DEG
        and now_s - contact.began_s >= _GOOD_PASS_S
        and sum(slot.end - slot.start for slot in booking.slots) >= _GOOD_PASS_S
        and any(each.device and each.carries(mission.name) for each in settings.channels)
    )
    should_beacon = mission.beacons and bool(mission.callsign or mission.packets)
    is_expected = (unanswered_polls >= _FAIR_POLLS or should_beacon) and not telemetry.is_silenced
    was_heard = telemetry.last_heard_s >= max(contact.began_s, now_s - LONG_PASS_S)
    if was_fair_trial and is_expected and not was_heard:
        if booking.is_long:
            message = "nothing has been heard for an hour, though it is up"
        else:
            message = f"nothing was heard in the {booking.max_elevation_deg:.0f}° pass of {in_zone(booking.aos)}"
        context.report(Finding(mission.name, "silent_pass", "", "critical", message))
