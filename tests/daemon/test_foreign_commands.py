"""Commands in a team's own form, over a link that loses, delays and repeats."""

import random

import pytest

from groundstation.base.errors import StationError
from groundstation.messages import requests
from groundstation.protocol import ax25
from tests.support.own_satellite import CSP, csp_answer, flying
from tests.support.pus_satellite import MISSION, PusSatellite
from tests.support.scene import Scene, scene


async def test_a_command_that_is_not_repeatable_goes_once_and_a_late_report_settles_it(tmp_path):
    satellite, held = PusSatellite(), []
    async with flying(tmp_path, MISSION, lambda frame: held.extend(satellite.hear(frame)) or []) as s:
        record = await s.command("deploy", what="antenna")
        assert (record.stage, len(s.sent), "went once" in record.detail) == ("unknown", 1, True)
        await s.restart()
        s.arm()
        await s.clock.sleep(30)
        assert len(s.sent) == 1
        first, held[:] = held[:], []
        second = await s.submit("deploy", what="antenna")
        await s.until(lambda: held)
        s.inject(*first)
        assert (await s.finish(second)).stage == "unknown", "the first one's reports were taken for the second's"
        s.inject(*held)
        await s.until(lambda: s.record(second).settled == "in effect", 5)


async def test_a_repeatable_one_goes_again_with_a_new_count_until_it_is_answered(tmp_path):
    satellite = PusSatellite()
    async with flying(tmp_path, MISSION, lambda frame: satellite.hear(frame) * (len(satellite.heard) == 3)) as s:
        assert (await s.command("ping")).stage == "confirmed"
        assert [each.seq_count for each in satellite.heard] == [1, 2, 3]
        record = await s.command("ping")
        assert (record.stage, record.detail, len(s.sent)) == ("unknown", "no reply after 4 attempts", 7)


async def test_acceptance_alone_is_no_success_when_completion_was_asked_for(tmp_path):
    satellite = PusSatellite()
    async with flying(tmp_path, MISSION, lambda frame: satellite.hear(frame)[:1]) as s:
        record = await s.command("deploy", what="antenna")
        assert [each.stage for each in record.history[-2:]] == ["acknowledged", "unknown"]


@pytest.mark.parametrize("seed", range(3))
async def test_under_loss_and_replay_no_record_tells_an_untruth(tmp_path, seed):
    chance, satellite, old = random.Random(seed), PusSatellite(), []

    def answer(frame):
        replies = satellite.hear(frame) if chance.random() > 0.25 else []
        old.extend(replies)
        return chance.sample(old, min(len(old), 2)) + [each for each in replies if chance.random() > 0.3]

    async with flying(tmp_path, MISSION, answer) as s:
        for _ in range(10):
            what, sent, done = chance.choice(["antenna", "boom"]), len(s.sent), len(satellite.executed)
            record = await s.command("deploy", what=what)
            assert len(s.sent) == sent + 1
            assert record.stage in ("unknown", "confirmed" if len(satellite.executed) > done else "rejected")


PLUGIN = """
def seal(payload, count):
    if payload[-1] == 9:
        raise ValueError("no key for that")
    return payload + bytes([count ^ 0x5A])

def is_genuine(reply, sent):
    return reply[-1] == sent[-1]
"""


async def test_a_csp_reply_is_matched_by_its_port_and_judged_by_the_missions_rule(tmp_path):
    async with flying(tmp_path, CSP, lambda frame: [csp_answer(frame, port_shift=frame[4] == 2)]) as s:
        records = [await s.command("do", code=code) for code in range(3)]
        assert [(each.stage, each.outcome) for each in records] == [
            ("acknowledged", "succeeded"),
            ("rejected", "failed"),
            ("unknown", "failed"),
        ]
        assert records[1].detail == "by the satellite: code = busy"


async def test_a_plug_in_signs_commands_and_judges_replies(tmp_path):
    (tmp_path / "auth.py").write_text(PLUGIN)
    async with flying(
        tmp_path, CSP, lambda frame: [csp_answer(frame) + b"?" * (len(s.sent) > 1)], plugin="auth.py"
    ) as s:
        [trial] = await s.ask(requests.TryCommands([("do", {"code": 0})], None))
        assert len(trial.hex) == 5, "a dry run must not hand out a signed frame"
        assert [(await s.command("do", code=0)).stage for _ in range(2)] == ["acknowledged", "unknown"]
        assert [each[-1] for each in s.sent] == [1 ^ 0x5A, 2 ^ 0x5A]
        record = await s.submit("do", code=9)
        await s.until(lambda: "auth.py, line 4: ValueError: no key for that" in s.record(record).detail, 10)
        assert len(s.sent) == 2
        (tmp_path / "auth.py").write_text("def seal(:")
        with pytest.raises(StationError, match=r"auth\.py, line 1: SyntaxError"):
            await s.daemon.reload()


SILENT = """
format = 2
name = "silent"
callsign = "DE1MO"
downlink_hz = 437e6
modes = [{ name = "fsk", rate_bps = 9600 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
[[packets]]
name = "status"
fields = [{ name = "level", type = "u8" }, { name = "serial", type = "u8" }]
[commanding]
envelope = "plain"
poll_command = "status"
[commands.status]
opcode = "00"
repeatable = true
[commands.again]
arguments = [{ name = "level", type = "u8" }]
confirm = { level = "level" }
repeatable = true
[commands.once]
arguments = [{ name = "level", type = "u8" }]
confirm = { level = "level" }
"""


async def test_without_replies_telemetry_decides_whether_a_repeatable_one_goes_again(tmp_path):
    def answer(frame):
        levels = [each[-1] for each in s.sent if each[-1]]
        return [ax25.encode("CQ", "DE1MO", bytes([levels[1] if levels[1:] else 0, len(s.sent)]))] * (frame[-1] == 0)

    s = Scene(None, None)
    s.sent = []
    async with flying(tmp_path, SILENT, answer) as s:
        assert [(await s.command(name, level=level)).stage for name, level in (("again", 5), ("once", 6))] == [
            "confirmed",
            "unknown",
        ]
        assert [each[-1] for each in s.sent if each[-1]] == [5, 5, 6]


async def test_in_our_envelope_too_a_command_can_be_kept_to_one_transmission(tmp_path):
    from groundstation.mission.load import bundled_missions

    (tmp_path / "m.toml").write_text(bundled_missions()["pansat"].read_text() + "repeatable = false\n")
    async with scene(tmp_path, satellites=[{"mission": "m.toml"}], faults=["lost-acks"]) as s:
        await s.into_pass()
        record = await s.command("reset")
        assert (record.stage, [each.stage for each in record.history].count("sent")) == ("unknown", 1)
