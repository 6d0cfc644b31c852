"""Each value is the one that the thesis's own tables lead to; docs/link-budget.md lists its misprints."""

import pytest

from groundstation.api import all_states, load_mission, pansat_link, slant_range_km
from groundstation.rf import traces
from groundstation.rf.boards.power import pass_energy_j, power_draw
from groundstation.rf.boards.states import broken_interlock
from groundstation.rf.frequency import frequency_plan
from groundstation.rf.link import bit_error_rate, to_watts

# Table 1, row by row: amplifier, oscillator, controller, then SW1 to SW6-B.
TABLE_1 = """rx11A 0X00110 rx11B 1X00110 rx12A 0X01010 rx12B 1X01010 rx21A 0X00111 rx21B 1X00111 rx22A 0X01011
rx22B 1X01011 tx11A X010101 tx11B X110101 tx12A X011001 tx12B X111001 tx21A X010100 tx21B X110100
tx22A X011000 tx22B X111000"""


def printed(value):
    return pytest.approx(value, abs=0.00501)


def test_the_link_budget():
    budget = pansat_link().budget(slant_range_km(10, 408), 78_125)
    up, down = budget.uplink, budget.downlink
    assert budget.required_ebn0_db == pytest.approx(10.178, abs=0.0005)
    assert (budget.slant_range_km, budget.path_loss_db) == printed((1461.05, 148.54))
    assert (down.antenna_noise_k, down.receiver_noise_k, down.system_noise_k) == printed((101.58, 135.58, 237.17))
    assert (up.receiver_noise_k, up.system_noise_k) == printed((2890.95, 3190.95))
    assert (down.g_over_t_db_k, up.g_over_t_db_k) == printed((-8.55, -37.74))
    assert (up.eirp_dbm, down.eirp_dbm) == printed((57.38, 26.95))
    assert (up.margin_db, down.margin_db) == printed((9.59, 8.35))
    assert [stage.contribution_k for stage in down.stages] == printed([8.812, 86.132, 0.955, 18.294, 20.823, 0.568])
    assert bit_error_rate(budget.required_ebn0_db) == pytest.approx(5e-6, rel=1e-4)


def test_the_least_power_keeps_just_the_margin_and_pointing_costs_3_db_at_the_beams_edge():
    link = pansat_link()
    full = link.budget(900, 9842.5)
    least = link.budget(
        900,
        9842.5,
        ground_power_w=to_watts(full.uplink.least_power_dbm(4)),
        satellite_power_dbm=full.downlink.least_power_dbm(4),
    )
    assert (least.uplink.margin_db, least.downlink.margin_db) == pytest.approx((4, 4))
    assert link.budget(900, 9842.5, pointing_error_deg=15).uplink.margin_db == pytest.approx(full.uplink.margin_db - 3)


def test_the_sixteen_states_are_table_1():
    names = [f"{s.mode}{s.amplifier}{s.oscillator}{s.controller}" for s in all_states()]
    lines = ["".join("X" if level is None else str(level) for level in s.switches.values()) for s in all_states()]
    assert (names, lines) == (TABLE_1.split()[::2], TABLE_1.split()[1::2])
    assert [name for name, s in zip(names, all_states(), strict=True) if s.primary] == [
        "rx11A",
        "rx22B",
        "tx11A",
        "tx22B",
    ]
    assert {(s.amplifier, s.lna_switch) for s in all_states() if s.mode == "rx"} == {(1, 0), (2, 1)}


def test_interlocks():
    assert not any(broken_interlock(set(state.powered)) for state in all_states())
    assert broken_interlock({"HPA-1", "HPA-2"})
    assert broken_interlock({"HPA-2", "LNA-1"})


def test_power_and_rates():
    mission = load_mission("pansat")
    receive, transmit = (power_draw(mission.rf_boards, side, worst_case=True) for side in ("rx", "tx"))
    assert (receive.switching_board_w, receive.total_w) == pytest.approx((0.825, 1.295))
    assert transmit.total_w == printed(12.13)
    assert pass_energy_j(receive, transmit, 400, 0.25) == pytest.approx(100 * 12.126 + 300 * 1.295, abs=0.1)
    assert [mode.rate_bps for mode in mission.modes] == pytest.approx([1.25e6 / 127, 78_125], abs=0.05)


def test_the_frequency_plan():
    plan = frequency_plan()
    assert (plan.oscillator_mhz, plan.image_mhz, plan.sum_mhz) == (366.5, 296.5, 803)


def test_trace_widths():
    assert traces.stripline_width_mil(50, 62) == printed(24.03)
    assert traces.microstrip_width_mil(50, 31) == pytest.approx(57.3, abs=0.05)


@pytest.mark.parametrize("ohm", [10, 25, 50, 75, 100, 140])
def test_width_and_impedance_undo_each_other(ohm):
    assert traces.microstrip_impedance_ohm(traces.microstrip_width_mil(ohm, 31), 31) == pytest.approx(ohm, rel=0.015)
    assert traces.stripline_impedance_ohm(traces.stripline_width_mil(ohm / 2, 62), 62) == pytest.approx(ohm / 2)
