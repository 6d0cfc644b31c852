"""Raises an alarm for a device or an outlet that stays down."""

from collections.abc import Callable, Mapping

from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.devices.link import PeerLink
from groundstation.messages.alarms import Alarm, Severity
from groundstation.operations.alarms import Finding

KIND = "link_down"
LASTING_S, LASTING_NEAR_A_PASS_S, NEAR_A_PASS_S = 30.0, 10.0, 600.0


async def watch_links(
    context: DaemonContext,
    links: Callable[[], Mapping[str, PeerLink]],
    tracking: Callable[[], TrackingSnapshot],
    open_alarms: Mapping[str, Alarm],
) -> None:
    """Warn of a link that stays down. Near a pass that comes sooner, and is critical for a device."""
    while True:
        await context.clock.wait(context.changed)
        coming, present = tracking().next_slot(), links()
        is_pass_near = coming is not None and coming[1].start - tracking().now < NEAR_A_PASS_S
        for name, link in present.items():
            # Whether a partner's station is running is its own affair, and a refusal has an alarm that says more.
            refusal = open_alarms.get(f"outlet/{name}")
            if name.startswith("partner/") or (refusal and refusal.is_present) or (link.is_up and not link.down_for_s):
                context.report(Finding(None, KIND, name, None))
            elif not link.is_up and link.down_for_s >= (LASTING_NEAR_A_PASS_S if is_pass_near else LASTING_S):
                is_needed = is_pass_near and name in _devices(context)
                severity: Severity = "critical" if is_needed else "warning"
                message = f"{name} is down" + (", and a pass needs it" if is_needed else "")
                context.report(Finding(None, KIND, name, severity, f"{message}: {link.detail}"))
        for alarm in [each for each in open_alarms.values() if each.kind == KIND and each.subject not in present]:
            context.report(Finding(None, KIND, alarm.subject, None))


def _devices(context: DaemonContext) -> set[str]:
    channels = context.settings.channels
    kinds = ("tnc", "modem", "radio", "transmit_radio")
    return {"rotator", *(channel.link_name(kind) for channel in channels for kind in kinds)}
