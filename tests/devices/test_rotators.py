"""The daemon flies a pass through real rotctld and its real back ends, and through imitators."""

import functools
import itertools
from contextlib import asynccontextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.devices import hamlib
from groundstation.messages.requests import SteerAntenna
from groundstation.operations.tracking.rotator_frame import Advertised, frame_for
from groundstation.orbit.elements import design_orbit
from groundstation.orbit.look import Orbit, separation_deg
from groundstation.orbit.passes import find_passes
from groundstation.orbit.site import Horizon
from groundstation.settings.sections import RotatorSection
from tests.support.controllers import Dcu1, EasyComm, Gs232, Rot2Prog
from tests.support.imitators import HomeMadeRotator
from tests.support.peers import serving
from tests.support.scene import START, scene
from tests.support.station_file import MONTEREY, write_station

pytestmark = pytest.mark.usefixtures("patient_clock")


@functools.cache
def before_a_pass_across(bearing_deg):
    """Return a time just before the pass of 20° to 40° that crosses this bearing with the most room on both sides."""
    elements = design_orbit("pansat", 25520, 408, 51.6)
    orbit, found = Orbit(elements), []
    for each in find_passes([elements], MONTEREY, Horizon.fixed(10), START, START + 4 * 86400).passes:
        ends = [
            (orbit.look(MONTEREY, time).azimuth_deg - bearing_deg + 180) % 360 - 180 for time in (each.aos, each.los)
        ]
        if 20 < each.max_elevation_deg < 40 and ends[0] * ends[1] < 0 and abs(ends[0] - ends[1]) < 170:
            found.append((-min(map(abs, ends)), each.aos - 100))
    return min(found)[1]


@asynccontextmanager
async def flying(tmp_path, url, mast, across=0, **rotator):
    async with scene(tmp_path, start=before_a_pass_across(across), rotator={"url": url} | rotator) as s:
        mast.now_s = s.clock.monotonic
        yield s


async def errors_deg(s, mast, *, turned_deg=0, elevation_deg=None):
    """Return the real antenna's pointing error, every two seconds of the pass."""
    await s.into_pass(settle_s=0)
    errors = []
    while s.tracked.contact:
        (azimuth, elevation), look = mast.position(), s.tracking.look("pansat")
        antenna = azimuth + turned_deg, look.elevation_deg if elevation_deg else elevation
        errors.append((s.clock.now(), float(separation_deg(antenna, (look.azimuth_deg, look.elevation_deg)))))
        s.gaps = s.tracking.antenna.plan.gaps if len(errors) == 1 else s.gaps
        await s.clock.sleep(2)
    assert s.parts.supervisor.links["rotator"].connections == 1
    return [error for time, error in errors if not any(g.start - 3 < time < g.end + 3 for g in s.gaps)]


def pointing(s):
    return next(check for check in s.view.gate if check.name == "pointing")


def notes(s):
    return " ".join(f"{each.text} {each.advice}" for each in s.daemon.status().links["rotator"].notes)


def rotator_alarms(s):
    return [name for name in s.alarms if name.startswith("rotator")]


@pytest.mark.parametrize(
    ("kind", "model", "hamlib_settings", "ranges", "across", "has_gap"),
    [
        (Gs232, 601, "", ([0, 450], [0, 180]), 0, False),
        (Gs232, 603, "", ([0, 360], [0, 90]), 180, False),
        (Gs232, 603, ",max_az=360", ([-180, 450], [0, 90]), 0, True),
        (EasyComm, 202, "", ([0, 360], [0, 180]), 0, False),
        (Rot2Prog, 901, "", ([-180, 540], [0, 90]), 0, False),
        (Rot2Prog, 901, ",min_az=-180,max_az=180", ([0, 360], [0, 90]), 0, False),
    ],
)
@pytest.mark.long
async def test_a_pass_is_followed_and_any_gap_announced(
    lab, tmp_path, kind, model, hamlib_settings, ranges, across, has_gap
):
    box = kind(lab, model, hamlib_settings)
    async with flying(
        tmp_path, box.url, box.mast, across, azimuth_range_deg=ranges[0], elevation_range_deg=ranges[1]
    ) as s:
        assert max(await errors_deg(s, box.mast)) < 6
        assert (bool(s.gaps), rotator_alarms(s)) == (has_gap, [])


async def test_the_limits_that_a_gs232_advertises_lead_no_route_through_its_stop(lab, tmp_path):
    box = Gs232(lab, 603)
    async with flying(tmp_path, box.url, box.mast, azimuth_range_deg=[-180, 450]) as s:
        assert max(await errors_deg(s, box.mast)) < 6
        assert "really runs from 0 to 450°" in notes(s)


@pytest.mark.long
async def test_a_controller_that_reads_307_for_minus_53_raises_no_alarm_until_it_really_jams(lab, tmp_path):
    box = Gs232(lab, 603)
    box.has_south_stop = True
    async with flying(tmp_path, box.url, box.mast, azimuth_range_deg=[-180, 180]) as s:
        assert max(await errors_deg(s, box.mast)) < 6
        await s.ask(SteerAntenna("point", (307, 10)))
        await s.clock.sleep(60)
        assert (s.tracking.antenna.position, rotator_alarms(s)) == (pytest.approx((-53, 10), abs=3), [])
        box.mast.is_jammed = True
        await s.ask(SteerAntenna("point", (20, 10)))
        await s.until(lambda: rotator_alarms(s) == ["rotator_stalled"], 30)


@pytest.mark.parametrize(("across", "most_deg", "has_gap"), [(0, 360, False), (180, 360, True), (180, 450, False)])
@pytest.mark.long
async def test_with_south_zero_the_stop_is_in_the_south(lab, tmp_path, across, most_deg, has_gap):
    box = Gs232(lab, 603, ",south_zero=1")
    async with flying(tmp_path, box.url, box.mast, across, azimuth_range_deg=[0, most_deg]) as s:
        assert max(await errors_deg(s, box.mast, turned_deg=180)) < 6
        assert (bool(s.gaps), rotator_alarms(s)) == (has_gap, [])
    assert max(azimuth for azimuth, _ in box.mast.told) <= most_deg


@pytest.mark.parametrize("readback", [True, False])
@pytest.mark.long
async def test_one_that_cannot_be_read_is_steered_blind_and_the_gate_does_not_pretend(lab, tmp_path, readback):
    box = EasyComm(lab, 201)
    async with flying(tmp_path, box.url, box.mast, 180, readback=readback) as s:
        await s.into_pass(settle_s=30)
        assert (pointing(s).ok, bool(s.uplinks)) == (not readback, not readback)
        assert ("readback = false" if readback else "not measured") in pointing(s).detail
        status = s.daemon.status()
        assert (status.antenna.is_blind, status.antenna.azimuth_deg, s.view.track.pointing_error_deg) == (
            True,
            None,
            None,
        )
        assert "steered blind" in notes(s)
        assert max(await errors_deg(s, box.mast)) < 6


async def test_reckoning_opens_the_gate_only_once_the_rotator_can_have_arrived_from_anywhere(lab, tmp_path):
    box = EasyComm(lab, 201)
    rotator = {"url": box.url, "readback": False}
    async with scene(tmp_path, start=before_a_pass_across(180) + 110, rotator=rotator) as s:
        await s.into_pass(settle_s=20)
        assert not pointing(s).ok
        await s.until(lambda: pointing(s).ok, 45)


@pytest.mark.parametrize(("kind", "model"), [(Gs232, 611), (Dcu1, 403)])
@pytest.mark.long
async def test_one_without_elevation_is_tracked_with_its_antenna_fixed(lab, tmp_path, kind, model):
    box = kind(lab, model)
    async with flying(tmp_path, box.url, box.mast, 180, elevation_range_deg=[30, 30], readback=model == 611) as s:
        await s.into_pass(settle_s=0)
        assert not pointing(s).ok
        await s.until(lambda: pointing(s).ok, 120)
        assert 15 < s.tracking.look("pansat").elevation_deg < 17
        assert max(await errors_deg(s, box.mast, elevation_deg=30)) < 6
        assert rotator_alarms(s) == []


@pytest.mark.parametrize(("otherwise", "ending"), [("RPRT -1\n", "\n"), ("", "\r\n"), (None, "\n"), ("?\n", "")])
async def test_one_that_knows_three_letters_is_driven_by_them(tmp_path, monkeypatch, otherwise, ending):
    monkeypatch.setattr(hamlib, "_UNKNOWN_AFTER_S", 0.2)
    monkeypatch.setattr(hamlib, "_LULL_S", 0.001)
    box = HomeMadeRotator(otherwise, ending)
    async with serving(box.serve) as url, flying(tmp_path, url, box.mast, 180) as s:
        assert max(await errors_deg(s, box.mast)) < 6
        await s.ask(SteerAntenna("stop"))
        await s.until(lambda: "S" in box.heard, 5)
        assert "plain protocol" in notes(s)


async def test_a_refusal_is_an_alarm_and_no_lost_link_and_one_that_will_not_stop_is_sent_to_where_it_is(tmp_path):
    box, refused = HomeMadeRotator("RPRT -4\n"), {"S"}
    answer = box.answer
    box.answer = lambda words: "RPRT -11\n" if words[0] in refused else answer(words)
    async with serving(box.serve) as url, flying(tmp_path, url, box.mast, 180) as s:
        await s.until(lambda: box.mast.position()[0] > 30)
        await s.ask(SteerAntenna("stop"))
        await s.clock.sleep(20)
        assert (29 < box.mast.position()[0] < 40, rotator_alarms(s), "refuses to stop" in notes(s)) == (True, [], True)
        refused.add("P")
        await s.ask(SteerAntenna("resume"))
        await s.until(lambda: "rotator_refuses" in s.alarms, 5)
        refused.clear()
        await s.until(lambda: not s.alarms["rotator_refuses"].is_present, 5)
        link = s.parts.supervisor.links["rotator"]
        assert (link.is_up, link.connections) == (True, 1)


async def test_a_controller_that_is_switched_off_shuts_the_gate_and_is_taken_up_again(lab, tmp_path):
    box = Gs232(lab, 603, ",timeout=50,retry=0")
    async with flying(tmp_path, box.url, box.mast, 180) as s:
        await s.into_pass()
        box.is_on = False
        await s.until(lambda: not s.daemon.status().links["rotator"].up, 10)
        assert not pointing(s).ok
        box.is_on = True
        await s.until(lambda: pointing(s).ok, 30)


@given(
    st.sampled_from([None, 1, 603]),
    st.sampled_from([(0, 360), (-180, 180), (-180, 450), (0, 450), (-180, 540), (30, 300)]),
    st.sampled_from([(0, 360), (-180, 180), (-180, 450), (0, 450), (180, 540), (90, 270)]),
    st.booleans(),
)
def test_no_plan_leaves_rotctlds_limits_or_jumps_in_the_controllers_own_frame(model, allowed, wanted, is_south_zero):
    with suppress(StationError):
        frame = frame_for(RotatorSection(azimuth_range_deg=wanted), Advertised(model, allowed, (0, 90), is_south_zero))
        low, high = frame.limits.azimuth_range_deg
        sent = [frame.to_device((each, 0))[0] for each in range(round(low), round(high) + 1)]
        own = [each + (-180 if each >= 180 else 180) * is_south_zero for each in sent]
        assert allowed[0] <= own[0] < own[-1] <= allowed[1]
        assert {b - a for a, b in itertools.pairwise(own)} == {1}
        if min(allowed[1] - max(allowed[0], 0), wanted[1] - wanted[0]) >= 360:
            assert high - low >= 360


def test_doctor_says_what_it_found_what_that_costs_and_what_to_set(lab, tmp_path):
    def found(box):
        rows = lab.doctor(write_station(tmp_path, rotator={"url": box.url}))
        assert box.mast.told == []
        return [(each["result"], each["detail"], each["advice"]) for each in rows if each["check"] == "rotator"]

    first, second = found(Rot2Prog(lab, 901, ",min_az=-180,max_az=180"))
    assert first[:2] == ("ok", "at 0°, 0°; azimuth -180 to 180°, elevation 0 to 90°")
    assert (second[0], "[-180, 180]" in second[2]) == ("warning", True)
    _, fixed, blind = found(Dcu1(lab, 403))
    assert ("azimuth only" in fixed[1], "[30, 30]" in fixed[2], "readback = false" in blind[2]) == (True,) * 3
