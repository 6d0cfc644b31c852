"""The pass search against Skyfield, which reads the element lines for itself."""

import math
import os
import random
from functools import cache

import numpy as np
import pytest
import skyfield_data
from skyfield.api import EarthSatellite, load, load_file, wgs84

from groundstation.base.errors import StationError
from groundstation.base.times import parse_time
from groundstation.orbit.element_files import parse_elements
from groundstation.orbit.elements import design_orbit
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.orbit.passes import find_passes, rehearsal
from groundstation.orbit.site import Horizon, Site
from groundstation.orbit.sun import is_sunlit
from tests.support.data import CALSPHERE, DECAYING, KANOPUS, TIANTONG, real

TIMESCALE = load.timescale()
MONTEREY = Site(36.595, -121.875, 20)


def one(text):
    return parse_elements(text.encode()).sets[0]


def moments(times):
    times = np.asarray(times, dtype=float)
    found = TIMESCALE.utc(1970, 1, 1 + (times // 86400).astype(int), 0, 0, times % 86400)
    # Nutation cancels between TEME and the ground, and would take nine tenths of the time.
    found._nutation_angles_radians = (np.zeros(times.shape), np.zeros(times.shape))
    return found


def skyfield_view(text, site):
    _, first, second = text.splitlines()
    return EarthSatellite(first, second) - wgs84.latlon(site.latitude_deg, site.longitude_deg, site.altitude_m)


@cache
def catalogue():
    lines = real("elements/full_catalogue_2022-01.3le").read_text().splitlines()
    kinds = {"low": [], "high": [], "eccentric": [], "geostationary": []}
    for index in range(0, len(lines), 3):
        motion, eccentricity = float(lines[index + 2][52:63]), float("." + lines[index + 2][26:33])
        kind = "low" if motion > 11 else "geostationary" if 0.95 < motion < 1.05 else "high"
        kinds["eccentric" if eccentricity > 0.1 else kind].append("\n".join(lines[index : index + 3]))
    return kinds


def assert_matches_scan(text, site, horizon, start, end):
    view = skyfield_view(text, site)
    azimuths, masks = zip(*horizon.points, strict=True)

    def clearance(times):
        elevation, azimuth, _ = view.at(moments(times)).altaz()
        return elevation.degrees - np.interp(azimuth.degrees, azimuths, masks, period=360)

    forecast = find_passes([one(text)], site, horizon, start, end)
    if forecast.problems:
        # Only an orbit that Skyfield too finds in the atmosphere, or cannot compute, may be given up on.
        epoch, satellite = one(text).epoch, EarthSatellite(*text.splitlines()[-2:])
        distance_km = (
            satellite.at(moments(np.arange(min(epoch, start) - 9000, max(epoch, end) + 9000, 30))).distance().km
        )
        assert not distance_km.min() > 6378 + 80, forecast.problems
        return []
    times = np.arange(start, end + 0.5)
    elevation, azimuth, distance = view.at(moments(times)).altaz()
    is_up = elevation.degrees > np.interp(azimuth.degrees, azimuths, masks, period=360)
    predicted_up = np.zeros(len(times), dtype=bool)
    near_an_end = np.zeros(len(times), dtype=bool)
    for each in forecast.passes:
        aos, los = each.within(start - 1, end + 1)
        inside = (times >= aos) & (times <= los)
        predicted_up |= inside
        near_an_end |= (abs(times - aos) < 0.1) | (abs(times - los) < 0.1)
        room = min(0.1, (los - aos) / 2)
        if each.aos is not None:
            assert (clearance([aos - 0.1, aos + room]) > 0).tolist() == [False, True]
        if each.los is not None:
            assert (clearance([los - room, los + 0.1]) > 0).tolist() == [True, False]
        at_peak, _, _ = view.at(moments([each.tca])).altaz()
        assert each.max_elevation_deg == pytest.approx(at_peak.degrees[0], abs=1e-3)
        if inside.any():
            assert each.max_elevation_deg > elevation.degrees[inside].max() - 0.02
            assert each.min_range_km < distance.km[inside].min() + 0.02
            if start < aos and los < end:
                assert each.min_range_km > distance.km[inside].min() - 8
    assert (predicted_up == is_up)[~near_an_end].all()
    return forecast.passes


def random_case(chance, kind):
    text = chance.choice(catalogue()[kind])
    site = Site(math.degrees(math.asin(chance.uniform(-1, 1))), chance.uniform(-180, 180), chance.uniform(0, 3000))
    start = round(one(text).epoch + chance.uniform(-2, 5) * 86400)
    return text, site, start, start + 43200


@pytest.mark.parametrize("kind", ["low", "high", "eccentric", "geostationary"])
def test_finds_what_a_one_second_scan_finds_and_nothing_else(kind):
    chance = random.Random(kind)
    count = 0
    for _ in range(int(os.environ.get("PASS_CASES", 12))):
        text, site, start, end = random_case(chance, kind)
        mask = Horizon.fixed(chance.choice([-3, 0, 0, 5, 10, 30]))
        count += len(assert_matches_scan(text, site, mask, start, end))
    assert count > 0


@pytest.mark.parametrize("kind", ["low", "high", "eccentric", "geostationary"])
def test_finds_passes_and_dips_that_only_graze_the_mask(kind):
    chance = random.Random(f"grazing {kind}")
    tried = 0
    while tried < int(os.environ.get("PASS_CASES", 12)) // 2:
        text, site, start, end = random_case(chance, kind)
        elevation = Orbit(one(text)).track(site, np.arange(start, end)).elevation_deg
        turns = np.flatnonzero(np.diff(np.sign(np.diff(elevation)))) + 1
        turns = [turn for turn in turns if 0 < elevation[turn] < 80 and 300 < turn < len(elevation) - 300]
        if turns:
            turn = chance.choice(turns)
            mask = elevation[turn + (2 if kind == "low" else 200)]
            assert assert_matches_scan(text, site, Horizon.fixed(mask), start, end)
            tried += 1


@pytest.mark.parametrize("kind", ["low", "eccentric"])
def test_a_horizon_table_cuts_passes_where_the_scan_does(kind):
    chance = random.Random(f"table {kind}")
    count = 0
    for _ in range(int(os.environ.get("PASS_CASES", 12)) // 2):
        text, site, start, end = random_case(chance, kind)
        points = [(azimuth, chance.uniform(0, 20)) for azimuth in range(0, 360, 30)]
        mast = [(100.0, 5.0), (100.1, 60.0), (104.0, 60.0), (104.1, 5.0)]
        count += len(assert_matches_scan(text, site, Horizon(tuple(sorted(points + mast))), start, end))
    assert count > 0


def test_a_double_peaked_pass_is_one_pass_at_its_higher_peak():
    chance = random.Random("double")
    for _ in range(500):
        text, site, start, _ = random_case(chance, "eccentric")
        for each in find_passes([one(text)], site, Horizon.fixed(5), start, start + 86400).passes:
            aos, los = each.within(start, start + 86400)
            elevation = Orbit(one(text)).track(site, np.linspace(aos, los, 300)).elevation_deg
            if (np.diff(np.sign(np.diff(elevation))) < 0).sum() == 2 and los - aos < 43200:
                assert len(assert_matches_scan(text, site, Horizon.fixed(5), round(aos) - 9, round(los) + 9)) == 1
                return
    pytest.fail("no double-peaked pass among the cases")


def test_a_window_inside_a_pass_gives_the_whole_pass():
    start = parse_time("2023-05-12 16:50")
    [found] = find_passes([one(CALSPHERE)], Site(64.9725, -147.5011), Horizon.fixed(5), start, start + 60).passes
    assert found.aos == pytest.approx(parse_time("2023-05-12 16:46:40"), abs=1)
    assert found.los == pytest.approx(parse_time("2023-05-12 16:51:55"), abs=1)


@pytest.mark.parametrize("horizon", [Horizon.fixed(10), Horizon(((0, 5), (180, 15)))])
def test_always_up_and_never_up_are_told_apart(horizon):
    start = parse_time("2021-02-13")
    [found] = find_passes([one(TIANTONG)], Site(13, 77.6), horizon, start, start + 86400).passes
    assert (found.aos, found.los) == (None, None)
    assert start <= found.tca <= start + 86400
    never = find_passes([one(TIANTONG)], Site(40, -100), horizon, start, start + 86400)
    assert (never.passes, never.problems) == ([], {})


@pytest.mark.parametrize("day", ["2024-11-10", "2025-03-01", "2026-10-21", "2060-01-01"])
def test_a_decayed_object_stays_decayed(day):
    forecast = find_passes([one(DECAYING)], MONTEREY, Horizon.fixed(0), parse_time(day), parse_time(day) + 86400)
    assert forecast.passes == []
    assert "decayed" in forecast.problems[60955]
    assert Orbit(one(DECAYING)).look(MONTEREY, parse_time(day)) is None


def test_passes_before_the_decay_are_kept():
    epoch = one(DECAYING).epoch
    across = find_passes([one(DECAYING)], MONTEREY, Horizon.fixed(0), epoch, epoch + 6 * 86400)
    before = assert_matches_scan(DECAYING, MONTEREY, Horizon.fixed(0), round(epoch), round(epoch + 2.5 * 86400))
    assert "decayed" in across.problems[60955]
    assert len(before) > 5
    assert [p.aos for p in across.passes[: len(before)]] == pytest.approx([p.aos for p in before], abs=0.1)
    assert all(p.los < epoch + 3.2 * 86400 and math.isfinite(p.min_range_km) for p in across.passes)


def test_an_impossible_site_is_refused():
    with pytest.raises(StationError, match="latitude 209"):
        Site(209, 0)


def test_looks_agree_with_skyfield():
    site, time = Site(48.6622, 34.8862), parse_time("2024-09-05 10:23:00")
    seen = skyfield_view(KANOPUS, site).at(TIMESCALE.utc(2024, 9, 5, 10, 23))
    elevation, azimuth, distance, _, _, rate = seen.frame_latlon_and_rates(wgs84.latlon(48.6622, 34.8862))
    look = Orbit(one(KANOPUS)).look(site, time)
    assert look.elevation_deg == pytest.approx(elevation.degrees, abs=1e-5)
    assert look.azimuth_deg == pytest.approx(azimuth.degrees, abs=1e-5)
    assert look.slant_range_km == pytest.approx(distance.km, abs=1e-4)
    assert look.range_rate_km_s == pytest.approx(rate.km_per_s, abs=1e-5)
    assert look.range_rate_km_s < 0 < doppler_hz(436.5e6, look.range_rate_km_s)


def test_sunlight_agrees_with_the_jpl_ephemeris():
    ephemeris = load_file(os.path.join(os.path.dirname(skyfield_data.__file__), "data", "de421.bsp"))
    times = one(KANOPUS).epoch + np.arange(0, 20_000, 5.0)
    expected = EarthSatellite(*KANOPUS.splitlines()[1:]).at(moments(times)).is_sunlit(ephemeris)
    ephemeris.close()
    assert 0.2 < expected.mean() < 0.9
    assert (is_sunlit(Orbit(one(KANOPUS)), times) != expected).sum() <= 2


def test_a_rehearsal_rises_when_asked():
    aos = parse_time("2027-03-04 05:06:07")
    elements = rehearsal(design_orbit("x", 1, 408, 51.6), MONTEREY, Horizon.fixed(10), aos)
    [found] = find_passes([elements], MONTEREY, Horizon.fixed(10), aos, aos + 600).passes
    assert found.aos == pytest.approx(aos, abs=0.5)
    assert found.max_elevation_deg > 45
