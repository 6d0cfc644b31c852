import itertools

import pytest

from groundstation.base.errors import StationError
from groundstation.pansat.requests import RunCheckout
from groundstation.simulator.faults import PARTS
from tests.support.scene import scene


@pytest.mark.parametrize("dead", list(itertools.product(PARTS[0:2], PARTS[2:4], PARTS[4:6], PARTS[6:8])), ids="+".join)
async def test_one_of_each_part_may_die_and_the_checkout_names_all_four(tmp_path, dead):
    async with scene(tmp_path, faults=[f"dead:{part}" for part in dead]) as s:
        await s.into_pass(settle_s=1)
        report = await s.ask(RunCheckout())
        assert (sorted(report.faulty), report.is_complete) == (sorted(dead), True)
        assert (report.rx, report.tx) == (s.craft.radio.rx, s.craft.radio.tx)
        assert not {*report.rx.parts("rx"), *report.tx.parts("tx")} & set(dead)
        assert (await s.command("set_power", dbm=30)).stage == "confirmed"


@pytest.mark.parametrize("weak", PARTS)
async def test_a_weak_part_is_named_and_left_out_of_both_paths(tmp_path, weak):
    async with scene(tmp_path, faults=[f"weak:{weak}"]) as s:
        await s.into_pass(settle_s=1)
        report = await s.ask(RunCheckout())
        assert (report.faulty, report.is_complete) == ([weak], True)
        assert weak not in (*s.craft.radio.rx.parts("rx"), *s.craft.radio.tx.parts("tx"))


@pytest.mark.parametrize("seed", range(4))
async def test_lost_frames_do_not_condemn_a_sound_part(tmp_path, seed):
    async with scene(tmp_path, loss=0.3, seed=seed) as s:
        await s.into_pass()
        before = s.craft.radio
        assert (await s.ask(RunCheckout())).faulty == []
        assert s.craft.radio == before


async def test_a_checkout_needs_the_gate_open_and_owns_up_when_cut_short(tmp_path):
    async with scene(tmp_path, faults=["dead:LNA-2", "dead:OSC-2"]) as s:
        with pytest.raises(StationError, match="disarmed"):
            await s.ask(RunCheckout())
        await s.into_pass(settle_s=290)
        report = await s.ask(RunCheckout())
        assert not report.is_complete
        assert "untested" in {verdict.health for verdict in report.verdicts}
