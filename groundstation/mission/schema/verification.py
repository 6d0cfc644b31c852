"""PUS service 1 (request verification), as the packet and reply rules that a mission file need not write out."""

from functools import cache

from groundstation.mission.layers.pus import ALL_REPORTS
from groundstation.mission.schema.commands import Command, Commanding, ReplyRule
from groundstation.mission.schema.packets import Packet

PACKET = "verification"
_STEPS = ("acceptance", "start", "progress", "completion")
_COMPLETION_FLAG = 0b1000
_IS_OURS = "verified_apid == sent(apid) and verified_count == sent(sequence_count)"


@cache
def verification_packet() -> Packet:
    outcomes = (f"{step} {outcome}" for step in _STEPS for outcome in ("succeeded", "failed"))
    labels = {str(subservice): label for subservice, label in enumerate(outcomes, 1)}
    fields = [
        {"name": "verified_step", "source": "subservice", "labels": labels | {"10": "routing failed"}},
        {"type": "u5"},
        {"name": "verified_apid", "type": "u11", "hidden": True},
        {"type": "u2"},
        {"name": "verified_count", "type": "u14"},
        # The sizes of the step's number and of the failure's code differ from mission to mission.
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
    """Return which successes the command's acknowledgement flags ask for. A failure is always reported."""
    given = (rules.set | command.set).get("ack_flags", ALL_REPORTS)
    flags = given if isinstance(given, int) else ALL_REPORTS
    return {name for name, flag in (("accepted", ~_COMPLETION_FLAG), ("completed", _COMPLETION_FLAG)) if flags & flag}
