"""The radio and the rotator as the daemon drives them, against peers that keep a diary."""

import itertools

import pytest

from groundstation.orbit.look import doppler_hz
from groundstation.simulator.server import UplinkFrame
from tests.support.peers import serving
from tests.support.scene import scene


class Rig:
    """Rounds to 10 Hz, and is keyed for a moment after each frame that the TNC is given."""

    def __init__(self):
        self.scene, self.dial, self.tunings = None, {"set_freq": 0, "set_split_freq": 0}, []

    def is_keyed(self):
        sent_s = self.scene.parts.commander.exchanger.contact_state("pansat").last_sent_s if self.scene else -1
        return self.scene is not None and 0.01 < self.scene.clock.monotonic() - sent_s < 0.2

    async def serve(self, reader, writer):
        while line := await reader.readline():
            command, *arguments = line.decode().strip("+\\\n").split()
            if command in self.dial:
                self.dial[command] = round(int(arguments[0]), -1)
                self.tunings.append(self.is_keyed())
            body = {"get_freq": f"Frequency: {self.dial['set_freq']}\n", "get_ptt": f"PTT: {self.is_keyed():d}\n"}
            writer.write(b"0\n" if command == "chk_vfo" else f"{command}:\n{body.get(command, '')}RPRT 0\n".encode())


@pytest.mark.parametrize("split", [False, True])
async def test_a_hundred_bursts_leave_on_the_uplink_and_the_base_never_drifts(tmp_path, split):
    rig, errors_hz = Rig(), {"uplink": [], "downlink": []}
    async with serving(rig.serve) as url, scene(tmp_path, radio={"url": url, "split": split}) as s:
        rig.scene = s

        def error_hz(dial, sign):
            return rig.dial[dial] - 436.5e6 - sign * doppler_hz(436.5e6, s.tracking.look("pansat").range_rate_km_s)

        class Diary(list):
            def append(self, event):
                if isinstance(event, UplinkFrame):
                    errors_hz["uplink"].append(error_hz("set_split_freq" if split else "set_freq", -1))

        s.log = Diary()
        await s.into_pass()
        for _ in range(100):
            assert (await s.command("status")).outcome == "succeeded"
            errors_hz["downlink"].append(error_hz("set_freq", +1))
            await s.clock.sleep(2)
    assert len(errors_hz["uplink"]) > 100
    assert max(map(abs, errors_hz["uplink"] + errors_hz["downlink"])) < 100
    assert len(rig.tunings) > 200
    assert not any(rig.tunings)


async def test_a_slow_rotator_is_always_told_the_newest_target_and_a_dead_band_spares_it(tmp_path):
    told = []

    async def slow(reader, writer):
        while line := await reader.readline():
            if b"set_pos" in line:
                told.append((s.clock.now(), tuple(map(float, line.split()[1:]))))
            await s.clock.sleep(0.3)
            writer.write(s.rotator.answer(line.decode()).encode())

    async with serving(slow) as url, scene(tmp_path, rotator={"url": url, "dead_band_deg": 2}) as s:
        await s.into_pass(arm=False, settle_s=0)
        plan, told[:] = s.tracking.antenna.plan, []
        await s.clock.sleep(300)
    assert 30 < len(told) < 100
    for time, target in told:
        assert target == pytest.approx(plan.position_at(time + 1), abs=1.5)
    assert all(max(abs(a - b) for a, b in zip(p[1], q[1], strict=True)) > 1.99 for p, q in itertools.pairwise(told))
