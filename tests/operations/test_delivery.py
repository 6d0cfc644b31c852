"""The delivery's state machine, against a small satellite of its own, under every mishap."""

from hypothesis import given
from hypothesis import strategies as st

from groundstation.messages.commands import MOVES, Check, CommandStage
from groundstation.mission.load import load_mission
from groundstation.operations.commanding.delivery import Action, Answer, Heard, Move
from groundstation.operations.commanding.envelope_delivery import MOST_COUNTERS, EnvelopeDelivery
from groundstation.protocol.envelope import Acknowledgement, Result

PANSAT = load_mission("pansat")
MISHAPS = ["none", "none", "up lost", "answer lost", "status lost", "rival", "held", "held after commit", "disarmed"]


@given(
    st.sampled_from([("reset", {}), ("set_power", {"dbm": 30}), ("set_mode", {"mode": "narrow"})]),
    st.lists(st.sampled_from(MISHAPS), max_size=40),
    st.sampled_from(["none", "up lost", "held"]),
)
def test_it_always_ends_acts_at_most_once_and_tells_the_truth(order, mishaps, ever_after):
    command = PANSAT.command(order[0])
    expected = command.expected(order[1])
    delivery, stage, now_s = EnvelopeDelivery(PANSAT, command, expected), CommandStage.QUEUED, 0.0
    own_counter = counter = 1
    accepted, accepted_ours, executions, pending_until_s = 0, None, 0, None
    truth, heard, answer = dict.fromkeys(expected, 0), {}, None

    def shown(name, since_s):
        return heard[name] if heard and heard["at_s"] >= since_s else None

    for turn in range(1000):
        step, now_s = delivery.next_step(now_s, Heard(shown, answer)), now_s + 0.5
        if pending_until_s and now_s > pending_until_s:
            truth, pending_until_s = dict.fromkeys(expected, 0), None
        if isinstance(step, Move):
            assert step.stage in MOVES[stage]
            stage = step.stage
            if stage is not CommandStage.ACKNOWLEDGED or step.succeeds:
                break
        elif step is Action.NEW_COUNTER:
            own_counter = counter = own_counter + 1
            answer = None
        elif step is not Action.PAUSE:
            mishap = mishaps.pop() if mishaps else ever_after
            if step is Action.SEND and mishap not in ("held", "disarmed"):
                delivery.note_stored()
                stage = CommandStage.SENT
            if mishap.startswith(("held", "disarmed")):
                delivery.held(Check("armed" if mishap == "disarmed" else "tnc", False, ""), now_s)
                continue
            own_counter += step is not Action.SEND
            used = counter if step is Action.SEND else own_counter
            delivery.sent(step, used, now_s)
            if mishap == "rival":
                accepted, accepted_ours = accepted + 1 + turn % 3, None
            if mishap == "up lost":
                continue
            is_refused = used <= accepted and used != accepted_ours
            if not is_refused and used != accepted_ours:
                accepted = accepted_ours = used
                if step is Action.SEND:
                    executions, truth = executions + 1, expected
                    pending_until_s = now_s + 30 if command.provisional else None
                elif step is Action.KEEP:
                    pending_until_s = None
            if mishap != "answer lost":
                own_counter = max(own_counter, accepted)
                if step is Action.SEND:
                    result = Result.OLD_COUNTER if is_refused else Result.DONE
                    answer = Answer(Acknowledgement(used, result, accepted), is_direct=True)
            if mishap != "status lost" and not is_refused:
                heard = {**truth, "last_counter": accepted, "provisional": bool(pending_until_s), "at_s": now_s}
    else:
        raise AssertionError("it did not end")

    assert executions <= 1
    assert delivery.attempts <= MOST_COUNTERS * 2 * PANSAT.commanding.attempts
    if stage in (CommandStage.CONFIRMED, CommandStage.ACKNOWLEDGED):
        assert (executions, truth, pending_until_s) == (1, expected, None)
    elif stage is not CommandStage.UNKNOWN:
        assert not executions or (step.cause == "went back" and truth != expected)


def test_a_refusal_that_may_answer_a_late_copy_of_the_first_try_is_not_grounds_to_send_again():
    delivery = EnvelopeDelivery(PANSAT, PANSAT.command("reset"), {})
    delivery.note_stored()
    delivery.sent(Action.SEND, 7, 0)
    answer = Answer(Acknowledgement(7, Result.OLD_COUNTER, 8), is_direct=False)
    assert delivery.next_step(9, Heard(lambda *_: None, answer)).stage == "unknown"
