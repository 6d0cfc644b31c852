"""PUS service 1, written as the packet and the replies that a mission file would otherwise have to give."""

from functools import cache

from groundstation.mission.commands import Command, Commanding, ReplyRule
from groundstation.mission.packets import Packet
from groundstation.mission.wrap import ALL_REPORTS

PACKET = "verification"
_STEPS = ("acceptance", "start", "progress", "completion")
_COMPLETION_FLAG = 0b1000
_IS_OURS = "verified_apid == sent(apid) and verified_count == sent(sequence_count)"


@cache
def verification_packet() -> Packet:
    labels = {
        str(2 * at + 1 + is_bad): f"{step} {'failed' if is_bad else 'succeeded'}"
        for at, step in enumerate(_STEPS)
        for is_bad in (0, 1)
    }
    fields = [
        {"name": "verified_step", "source": "subservice", "labels": labels | {"10": "routing failed"}},
        {"type": "u5"},
        {"name": "verified_apid", "type": "u11", "hidden": True},
        {"type": "u2"},
        {"name": "verified_count", "type": "u14"},
        # The sizes of the step's number and of the failure's code are each mission's own.
        {"name": "verified_data", "type": "bytes", "length": "bytes_left", "when": "bytes_left > 0"},
    ]
    return Packet.model_validate({"name": PACKET, "match": {"values": {"service": 1}}, "fields": fields})


@cache
def verification_replies() -> tuple[ReplyRule, ...]:
    meanings = {"accepted": [1, 3, 5], "completed": [7], "refused": [2, 4, 10], "failed": [6, 8]}
    return tuple(
        ReplyRule.model_validate(
            {
                "packet": PACKET,
                "when": f"{_IS_OURS} and subservice in {steps}",
                "means": means,
                "show": ["verified_step", "verified_data"],
            }
        )
        for means, steps in meanings.items()
    )


def reports_awaited(rules: Commanding, command: Command) -> set[str]:
    """The acknowledgement flags say which successes are reported. A failure always is."""
    given = (rules.set | command.set).get("ack_flags", ALL_REPORTS)
    flags = given if isinstance(given, int) else ALL_REPORTS
    return {name for name, flag in (("accepted", ~_COMPLETION_FLAG), ("completed", _COMPLETION_FLAG)) if flags & flag}
