"""Planning a rotator's route through a pass, within its limits and its slew rate."""

import os
import random
from functools import cache

import numpy as np
import pytest

from groundstation.api import Horizon, Orbit, Site, design_orbit, find_passes, parse_elements, parse_time
from groundstation.operations.tracking.rotator_plan import plan_rotator
from groundstation.orbit.look import separation_deg
from groundstation.settings.sections import RotatorSection
from tests.support.data import KANOPUS

CASES = int(os.environ.get("ROTATOR_CASES", 40))


def plan_of(elements, site, found, azimuths, elevations, slew=6):
    rotator = RotatorSection(azimuth_range_deg=azimuths, elevation_range_deg=elevations, slew_deg_s=slew)
    plan = plan_rotator(Orbit(elements), site, found.aos, found.los, rotator)
    times, azimuth, elevation = np.array([(p.time, p.azimuth_deg, p.elevation_deg) for p in plan.points]).T
    assert azimuths[0] <= azimuth.min() <= azimuth.max() <= azimuths[1]
    assert elevations[0] <= elevation.min() <= elevation.max() <= elevations[1]
    assert np.diff(times).max() <= 1
    assert (np.abs(np.diff([azimuth, elevation])) <= slew * np.diff(times) + 1e-6).all()
    track = Orbit(elements).track(site, times)
    error = separation_deg((azimuth, elevation), (track.azimuth_deg, track.elevation_deg))
    assert plan.max_error_deg == pytest.approx(error.max())
    assert bool(plan.gaps) == (error.max() > 5)
    return plan


def kanopus(time, *limits):
    elements, site, start = parse_elements(KANOPUS.encode()).sets[0], Site(48.6622, 34.8862), parse_time(time)
    return plan_of(elements, site, find_passes([elements], site, Horizon.fixed(0), start, start + 9).passes[0], *limits)


@cache
def low_passes():
    """From 300 km up, the high passes most of all, since they are the hard ones."""
    chance, found = random.Random(6), []
    while len(found) < 4 * CASES:
        elements = design_orbit("x", 1, chance.choice([300, 408, 800, 1400]), chance.choice([28, 51.6, 88, 90, 98]))
        site = Site(chance.uniform(-60, 60), chance.uniform(-180, 180))
        passes = find_passes([elements], site, Horizon.fixed(0), elements.epoch, elements.epoch + 864_000).passes
        by_height = sorted(passes, key=lambda each: -each.max_elevation_deg)
        found += [(elements, site, each) for each in by_height[:2] + passes[:2]]
    return found


def test_a_north_crossing_is_flipped_if_it_can_be_and_else_announced():
    flipped, stopped = (
        kanopus("2024-09-05 10:21:36", (0, 450), (0, 180)),
        kanopus("2024-09-05 10:21:36", (0, 450), (0, 90)),
    )
    assert (flipped.strategy, flipped.max_error_deg < 0.1) == ("flip", True)
    assert stopped.gaps[0].max_error_deg == pytest.approx(360 - 354.3, abs=0.1)


def test_the_zenith_is_crossed_over_the_top_or_with_the_error_reported():
    over, around = kanopus("2024-09-04 23:55:51", (0, 360), (0, 180)), kanopus("2024-09-04 23:55:51", (0, 360), (0, 90))
    assert (over.strategy, over.max_error_deg < 0.6) == ("flip over the top", True)
    assert np.ptp([point.azimuth_deg for point in over.points]) < 5
    assert 5 < around.max_error_deg < 7


@pytest.mark.parametrize("is_eastward", [True, False])
def test_the_overlap_carries_a_track_through_north_in_either_direction(is_eastward):
    elements, site = design_orbit("x", 1, 408, 51.6 if is_eastward else 128.4), Site(36.595, -121.875)
    for found in find_passes([elements], site, Horizon.fixed(0), elements.epoch, elements.epoch + 864_000).passes:
        ends = Orbit(elements).track(site, [found.aos, found.los]).azimuth_deg
        west, east = ends if is_eastward else ends[::-1]
        if 285 < west < 345 and 15 < east < 75:
            plan = plan_of(elements, site, found, (0, 450), (0, 180))
            assert plan.strategy == "overlap"
            assert plan.points[-1 if is_eastward else 0].azimuth_deg == pytest.approx(360 + east)
            return
    pytest.fail("no such pass among the cases")


@pytest.mark.parametrize(("altitude_km", "limit_deg"), [(300, 5), (250, 5.7)])
@pytest.mark.long
def test_the_hardest_passes_are_those_of_the_lowest_orbits_that_just_miss_the_zenith(altitude_km, limit_deg):
    """From 250 km the azimuth moves too fast to follow, and the zenith is too far off to go over it."""
    elements, site = design_orbit("x", 1, altitude_km, 90), Site(20, 30)
    passes = find_passes([elements], site, Horizon.fixed(0), elements.epoch, elements.epoch + 365 * 86_400).passes
    hard = [each for each in passes if 83 < each.max_elevation_deg < 86.5]
    worst = max(plan_of(elements, site, each, (0, 360), (0, 180)).max_error_deg for each in hard)
    print(f"worst of {len(hard)} passes from {altitude_km} km: {worst:.2f}°")
    assert worst < limit_deg


@pytest.mark.long
def test_no_position_leaves_the_limits_or_outruns_any_rotator():
    chance = random.Random(7)
    for case in chance.sample(low_passes(), CASES):
        azimuths = chance.choice([(0, 360), (0, 450), (-180, 180), (-180, 540), (90, 270), (10, 10.5)])
        elevations = chance.choice([(0, 90), (0, 180), (25, 90), (25, 155), (30, 30)])
        assert plan_of(*case, azimuths, elevations, chance.choice([0.5, 2.5, 6, 20])).points


@pytest.mark.long
def test_with_a_flip_at_six_degrees_a_second_no_low_pass_is_five_degrees_off():
    chance = random.Random(8)
    worst = max(
        plan_of(*case, chance.choice([(0, 360), (0, 450), (-180, 180)]), (0, 180)).max_error_deg
        for case in low_passes()
    )
    print(f"worst of {len(low_passes())} passes: {worst:.2f}°")
    assert worst < 5
