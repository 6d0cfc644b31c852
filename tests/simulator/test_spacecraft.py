import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from groundstation.mission.load import load_mission
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Envelope, Result
from groundstation.rf.link import bit_error_rate
from groundstation.simulator.faults import PARTS, Fault
from groundstation.simulator.pansat.spacecraft import PansatSpacecraft
from tests.support.scene import scene

PANSAT = load_mission("pansat")
ENVELOPE = Envelope("PANSAT", bytes(range(32)))
SET_POWER = bytes([0x12, 20])


def replies(craft, info):
    return [build() for build in craft.hear(info, -90)]


def test_a_wrong_key_another_satellites_command_and_any_altered_bit_are_ignored():
    craft, genuine = PansatSpacecraft(PANSAT, ENVELOPE), ENVELOPE.encode_command(1, SET_POWER)
    altered = [(int.from_bytes(genuine) ^ 1 << bit).to_bytes(len(genuine)) for bit in range(8 * len(genuine))]
    foreign = [
        Envelope(*each).encode_command(1, SET_POWER)
        for each in (("PANSAT", bytes(32)), ("OTHER", ENVELOPE.key), ("PANSAT", None))
    ]
    assert not any(replies(craft, info) for info in [*altered, *foreign, genuine[:-1]])
    assert craft.power_dbm == 37
    assert replies(craft, genuine)
    assert craft.power_dbm == 20


def test_a_replay_is_refused_even_after_a_reset():
    craft, first = PansatSpacecraft(PANSAT, ENVELOPE), ENVELOPE.encode_command(1, SET_POWER)
    replies(craft, first)
    replies(craft, ENVELOPE.encode_command(2, b"\x30"))
    answer = ENVELOPE.decode_acknowledgement(replies(craft, first)[0], first)
    assert (answer.result, answer.highest_counter, craft.power_dbm) == (Result.OLD_COUNTER, 2, 37)


def test_an_acknowledgement_counts_only_unaltered_and_for_its_own_command():
    command = ENVELOPE.encode_command(1, SET_POWER)
    answer = replies(PansatSpacecraft(PANSAT, ENVELOPE), command)[0]
    assert ENVELOPE.decode_acknowledgement(answer, command).result == Result.DONE
    assert ENVELOPE.decode_acknowledgement(answer, ENVELOPE.encode_command(1, b"\x20")) is None
    for bit in range(8 * len(answer)):
        assert (
            ENVELOPE.decode_acknowledgement((int.from_bytes(answer) ^ 1 << bit).to_bytes(len(answer)), command) is None
        )


def test_the_hardware_itself_refuses_to_break_an_interlock():
    with pytest.raises(RuntimeError, match="an HPA and an LNA"):
        PansatSpacecraft(PANSAT, ENVELOPE).hardware.set_rail("HPA-1", True)


def test_the_same_seed_gives_the_same_records():
    def records(seed):
        craft = PansatSpacecraft(PANSAT, ENVELOPE, seed)
        craft.advance(3600, True)
        return list(craft.records)

    assert records(1) == records(1) != records(2)


async def test_frames_are_lost_as_often_as_the_link_budget_says(tmp_path):
    async with scene(tmp_path, transmitter={"power_w": 0.3, "min_uplink_margin_db": -20}) as s:
        await s.into_pass()
        await s.past_los()
        ranges_km = s.tracked.orbit.track(s.tracking.settings.site, [each.time for each in s.uplinks]).slant_range_km
        budgets = [s.tracking.budget("pansat", range_km, s.telemetry.link) for range_km in ranges_km]
        sent = [(b, u) for b, u in zip(budgets, s.uplinks, strict=True) if u.fate in ("heard", "lost")]
        odds = [(1 - bit_error_rate(b.uplink.ebn0_db)) ** ax25.bits_on_air(len(u.frame)) for b, u in sent]
        heard = sum(uplink.fate == "heard" for _, uplink in sent)
        assert 10 < heard < len(sent) - 5
        assert abs(heard - sum(odds)) < 3 * sum(p * (1 - p) for p in odds) ** 0.5


class Commanding(RuleBasedStateMachine):
    """Runs random commands, faults and waits, and records the power rails at every switching."""

    def __init__(self):
        super().__init__()
        self.craft, self.counter, self.rails_seen = PansatSpacecraft(PANSAT, ENVELOPE), 0, []
        hardware, set_rail = self.craft.hardware, self.craft.hardware.set_rail

        def watched(part, is_on):
            self.rails_seen.append(hardware.powered | {part} if is_on else hardware.powered - {part})
            set_rail(part, is_on)

        hardware.set_rail = watched

    def send(self, payload):
        self.counter += 1
        for _ in replies(self.craft, ENVELOPE.encode_command(self.counter, payload)):
            self.craft.hardware.transmit(self.craft.radio.tx, self.craft.power_dbm, 0.1)

    @rule(side=st.sampled_from([0x10, 0x11]), path=st.tuples(st.integers(1, 2), st.integers(1, 2), st.integers(0, 1)))
    def change_path(self, side, path):
        self.send(bytes([side, *path]))

    @rule()
    def keep(self):
        self.send(b"\x03" + self.counter.to_bytes(4))

    @rule(
        opcode=st.sampled_from([command.opcode for command in PANSAT.commands.values()])
        | st.binary(min_size=1, max_size=1),
        rest=st.binary(max_size=5),
    )
    def send_anything(self, opcode, rest):
        self.send(opcode + rest)

    @rule(seconds=st.floats(0.01, 100))
    def wait(self, seconds):
        self.craft.advance(self.craft.now_s + seconds, True)

    @rule(kind=st.sampled_from(["dead", "reset"]), part=st.sampled_from(PARTS))
    def break_something(self, kind, part):
        self.craft.hardware.faults.append(Fault(kind, part, self.craft.now_s + 1))

    @invariant()
    def at_most_one_amplifier_has_ever_been_powered(self):
        assert all(sum(part[:3] in ("HPA", "LNA") for part in rails) <= 1 for rails in self.rails_seen)


TestInterlocks = Commanding.TestCase
TestInterlocks.settings = settings(stateful_step_count=30)
