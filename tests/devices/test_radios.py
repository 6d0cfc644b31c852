"""The daemon tunes an IC-9700 through real rigctld, two radios at once, and receiver programs."""

import pytest

from groundstation.devices import hamlib
from groundstation.orbit.look import doppler_hz
from tests.support.controllers import Ic9700
from tests.support.imitators import Gqrx, SdrPlusPlus
from tests.support.peers import serving
from tests.support.scene import scene

pytestmark = pytest.mark.usefixtures("patient_clock")
CROSS_BAND = [{"mission": "pansat", "uplink_hz": 145.9e6}]


def off_hz(s, dial_hz, frequency_hz, sign=1):
    return abs(dial_hz - frequency_hz - sign * doppler_hz(frequency_hz, s.tracking.look("pansat").range_rate_km_s))


def radio_alarms(s):
    return [name for name, alarm in s.alarms.items() if alarm.kind in ("radio_refuses", "no_ptt") and alarm.is_present]


@pytest.mark.parametrize(
    ("was_in_satellite_mode", "more", "options"),
    [(True, {}, ()), (False, {}, ()), (False, {"transmit_vfo": "sub"}, ()), (True, {}, ("--vfo",))],
)
async def test_an_ic9700_works_two_bands_in_its_satellite_mode(lab, tmp_path, was_in_satellite_mode, more, options):
    rig = Ic9700(lab, *options, is_in_satellite_mode=was_in_satellite_mode)
    radio = {"url": rig.url, "split": True, "mode": "PKTFM", "transmit_mode": "FM"} | more
    async with scene(tmp_path, satellites=CROSS_BAND, radio=radio) as s:
        await s.into_pass(settle_s=2)
        assert (await s.command("status")).outcome == "succeeded"
        assert (rig.is_in_satellite_mode, radio_alarms(s)) == (True, [])
        assert max(off_hz(s, rig.receiver["hz"], 436.5e6), off_hz(s, rig.transmitter["hz"], 145.9e6, -1)) < 100
        assert (rig.receiver["mode"][:2], rig.transmitter["mode"][:2]) == (bytes([rig.FM, 1]), bytes([rig.FM, 0]))


async def test_on_one_band_it_leaves_its_satellite_mode_for_a_plain_split(lab, tmp_path):
    rig = Ic9700(lab)
    async with scene(tmp_path, radio={"url": rig.url, "split": True}) as s:
        await s.into_pass(settle_s=2)
        assert (await s.command("status")).outcome == "succeeded"
        assert (rig.is_in_satellite_mode, rig.is_split, radio_alarms(s)) == (False, True, [])
        assert max(off_hz(s, rig.receiver["hz"], 436.5e6), off_hz(s, rig.transmitter["hz"], 436.5e6, -1)) < 100


async def test_vfo_b_cannot_reach_the_other_band_and_that_is_said_and_nothing_is_sent(lab, tmp_path):
    rig = Ic9700(lab, is_in_satellite_mode=False)
    async with scene(tmp_path, satellites=CROSS_BAND, radio={"url": rig.url, "split": True, "transmit_vfo": "B"}) as s:
        await s.into_pass(settle_s=3)
        link = s.daemon.status().links["radio"]
        assert (s.uplinks, radio_alarms(s), link.up) == ([], ["radio_refuses/radio"], True)
        assert "leave radio.transmit_vfo out" in link.notes[0].advice
        assert "cannot reach" in next(check.detail for check in s.view.gate if not check.ok)


@pytest.mark.parametrize("kind", [Gqrx, SdrPlusPlus])
async def test_a_receiver_program_follows_the_downlink_while_another_radio_transmits(lab, tmp_path, kind):
    program, rigctld = kind(), lab.rigctld()
    satellites = [CROSS_BAND[0] | {"radio_mode": "usb", "radio_width_hz": 12_000}]
    async with serving(program.serve) as url:
        radio = {"url": url, "transmit_url": f"tcp://127.0.0.1:{rigctld.port}", "mode": "FM", "transmit_mode": "PKTFM"}
        async with scene(tmp_path, satellites=satellites, radio=radio) as s:
            await s.into_pass(settle_s=2)
            assert (await s.command("status")).outcome == "succeeded"
            async with hamlib.connect(radio["transmit_url"]) as other:
                assert off_hz(s, (await other.ask("get_freq")).number("Frequency"), 145.9e6, -1) < 100
                assert (await other.ask("get_mode")).text("Mode") in ("PKTFM", "FM-D")
            assert (off_hz(s, program.hz, 436.5e6) < 100, program.mode) == (True, ("USB", 12_000))
            assert all(int(line[2:]) > 436e6 for line in program.heard if line.startswith("F "))
            links = s.daemon.status().links
            assert (links["radio"].up, links["transmit_radio"].up, radio_alarms(s)) == (True, True, [])


async def test_a_mode_that_the_receiver_lacks_is_an_alarm_and_the_pass_goes_on(tmp_path):
    program = Gqrx()
    async with (
        serving(program.serve) as url,
        scene(tmp_path, radio={"url": url, "receive_only": True, "mode": "PKTFM"}) as s,
    ):
        await s.into_pass(settle_s=60)
        assert (await s.command("status")).outcome == "succeeded"
        assert "downlink's mode" in s.alarms["radio_refuses/radio"].message
        assert off_hz(s, program.hz, 436.5e6) < 200
        assert sum(line.startswith("M ") for line in program.heard) == 1


@pytest.mark.parametrize(("is_keyed", "is_answered"), [(False, False), (True, False), (False, True)])
async def test_transmissions_that_key_nothing_and_get_no_answer_raise_an_alarm(lab, tmp_path, is_keyed, is_answered):
    url = f"tcp://127.0.0.1:{lab.rigctld().port}"
    async with scene(tmp_path, radio={"url": url}, loss=float(not is_answered)) as s, hamlib.connect(url) as tnc:
        await s.into_pass(settle_s=0)
        channel = s.parts.channels.named("main")
        for count in range(1, 6):
            await s.submit("status")
            await s.until(lambda count=count: channel.frames_sent["pansat"] >= count, step_s=0.05)
            for state in (1, 0) * is_keyed:
                await tnc.ask("set_ptt", state)
                await s.clock.sleep(0.2)
        assert radio_alarms(s) == ([] if is_keyed or is_answered else ["no_ptt/radio"])
