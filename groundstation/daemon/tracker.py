"""Plans the passes, follows the satellites, and marks AOS and LOS."""

import logging
import math

import numpy as np

from groundstation.archive.database import ArchiveError
from groundstation.archive.log import FlownPass
from groundstation.daemon.events import PassEvent, Track
from groundstation.daemon.satellite import Contact, Satellite
from groundstation.daemon.station import Station
from groundstation.operations.alarms import Finding
from groundstation.operations.schedule import LONG_PASS_S, PLAN_AHEAD_S, Booking, candidates, share_antenna, slew_time_s
from groundstation.operations.worth import PassPoint, pass_points
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.times import DAY_S, in_zone, span

log = logging.getLogger(__name__)

_PLAN_EVERY_S = 3600.0
_CLOCK_STEP_S = 2.0
# A pass counts as silent only if it was a fair trial.
_GOOD_PASS_ABOVE_MASK_DEG, _GOOD_PASS_S, _FAIR_CALLS = 10.0, 60.0, 3


async def run_tracker(station: Station) -> None:
    clock = station.clock
    planned_s, date_offset_s = -math.inf, clock.now() - clock.monotonic()
    while True:
        began_s = clock.monotonic()
        step_s = clock.now() - began_s - date_offset_s
        date_offset_s += step_s
        if abs(step_s) > _CLOCK_STEP_S:
            log.warning("the clock stepped by %+.0f s; planning again", step_s)
            station.counts["clock_steps"] += 1
            station.needs_plan = True
        if station.needs_plan or began_s - planned_s >= _PLAN_EVERY_S:
            plan(station)
            planned_s = began_s
        for satellite in station.satellites.values():
            _mark_horizon(station, satellite)
            _follow(station, satellite)
        station.last_tick_s = began_s
        station.changed.fire()
        now, is_busy = clock.now(), any(each.contact for each in station.satellites.values())
        interval_s = 1.0 if is_busy else station.settings.file.station.idle_interval_s
        edge = min((t for each in station.schedule for t in (each.aos, each.los) if t > now), default=math.inf)
        await clock.wait(station.plan_outdated, min(began_s + interval_s - clock.monotonic(), edge - now + 0.02))


def plan(station: Station) -> None:
    settings, now = station.settings, station.clock.now()
    passes: list[Booking] = []
    for satellite in station.satellites.values():
        _choose_orbit(station, satellite)
        if satellite.orbit:
            passes += candidates(settings, satellite.settings, satellite.orbit, now, now + PLAN_AHEAD_S)
    station.schedule = share_antenna(passes, station.overrides, slew_time_s(settings.file.rotator))
    station.needs_plan = False
    for satellite in station.satellites.values():
        current = satellite.contact.booking if satellite.contact else None
        station.announcer.show(PassEvent(satellite.name, now, "planned", current, upcoming(station, satellite)))


def upcoming(station: Station, satellite: Satellite) -> list[Booking]:
    now = station.clock.now()
    return [each for each in station.schedule if each.satellite == satellite.name and each.aos > now][:8]


def predict(station: Station, satellite: Satellite, booking: Booking) -> list[PassPoint]:
    if satellite.orbit is None:
        return []
    times, budget = np.linspace(booking.aos, booking.los, 91), station.budget(satellite, 1000, satellite.mode)
    return pass_points(station.settings, satellite.orbit, times, satellite.mission.downlink_hz, budget)


def _choose_orbit(station: Station, satellite: Satellite) -> None:
    now = station.clock.now()
    nearest = nearest_sets(satellite.sets, now)
    satellite.orbit = Orbit(nearest[0]) if nearest else None
    satellite.problem = satellite.orbit.lifetime(now, now).problem() if satellite.orbit else "no elements"
    message = satellite.problem if nearest else None
    if nearest and not message and nearest[0].age_s(now) > station.settings.file.elements.max_age_days * DAY_S:
        message = f"the elements are {span(nearest[0].age_s(now))} old"
    station.alarms.note(Finding(satellite.name, "elements", "", "warning" if message else None, message or ""))


def _follow(station: Station, satellite: Satellite) -> None:
    look, mode, downlink_hz = station.look(satellite), satellite.mode, satellite.mission.downlink_hz
    if look is None:
        satellite.track = None
        return
    error_deg = station.pointing_error_deg(look) if satellite.contact else None
    budget = station.budget(satellite, look.slant_range_km, mode, error_deg)
    satellite.track = Track(
        satellite.name,
        look.time,
        station.is_up(look),
        look.azimuth_deg,
        look.elevation_deg,
        look.slant_range_km,
        look.range_rate_km_s,
        doppler_hz(downlink_hz, look.range_rate_km_s) if downlink_hz else None,
        mode.name if mode else None,
        mode.rate_bps if mode else None,
        budget.uplink.margin_db if budget else None,
        budget.downlink.margin_db if budget else None,
        error_deg,
    )
    station.announcer.show(satellite.track)


def _mark_horizon(station: Station, satellite: Satellite) -> None:
    now = station.clock.now()
    booking = next((b for b in station.schedule if b.satellite == satellite.name and b.aos <= now < b.los), None)
    contact = satellite.contact
    # Planning again makes a new booking for the same pass; a clock step may land in another.
    if contact and booking and booking.aos < contact.booking.los and contact.booking.aos < booking.los:
        contact.booking = booking
        if station.clock.monotonic() - contact.began_s > LONG_PASS_S:
            _judge_silence(station, satellite, contact)  # Its LOS may never come.
        return
    if contact:
        satellite.contact = None
        _end_pass(station, satellite, contact)
    if booking:
        _begin_pass(station, satellite, booking)


def _begin_pass(station: Station, satellite: Satellite, booking: Booking) -> None:
    now, mode = station.clock.now(), satellite.mode
    contact = satellite.contact = Contact(booking, None, station.clock.monotonic())
    satellite.missed_calls = 0
    log.info("AOS of %s: up to %.0f°, LOS at %s", satellite.name, booking.max_elevation_deg, in_zone(booking.los))
    if booking.slots and satellite.orbit:
        ends = (
            satellite.name,
            booking.aos,
            booking.los,
            booking.max_elevation_deg,
            satellite.orbit.elements.age_s(now),
        )
        try:
            contact.report_id = station.archive.log.add_pass(
                FlownPass(0, *ends, mode.name if mode else None, predict(station, satellite, booking))
            )
        except ArchiveError as error:
            station.archive_failed(error)
    event = PassEvent(satellite.name, now, "aos", booking, upcoming(station, satellite), contact.report_id)
    station.announcer.record_or_show(event)


def _judge_silence(station: Station, satellite: Satellite, contact: Contact) -> None:
    booking, mission, now_s = contact.booking, satellite.mission, station.clock.monotonic()
    was_fair_trial = (
        booking.max_elevation_deg >= station.settings.horizon.lowest_deg + _GOOD_PASS_ABOVE_MASK_DEG
        and now_s - contact.began_s >= _GOOD_PASS_S
        and sum(slot.end - slot.start for slot in booking.slots) >= _GOOD_PASS_S
        and station.settings.file.tnc is not None
    )
    should_beacon = mission.beacons and bool(mission.callsign or mission.packets)
    is_silenced = mission.rf_boards is not None and satellite.value("transmitter") == 0
    is_expected = (contact.calls >= _FAIR_CALLS or should_beacon) and not is_silenced
    if was_fair_trial and is_expected and now_s - contact.last_frame_s > LONG_PASS_S:
        message = f"nothing was heard in the {booking.max_elevation_deg:.0f}° pass of {in_zone(booking.aos)}"
        message = "nothing has been heard for an hour, though it is up" if booking.is_long else message
        station.alarms.note(Finding(satellite.name, "silent_pass", "", "critical", message))


def _end_pass(station: Station, satellite: Satellite, contact: Contact) -> None:
    booking = contact.booking
    satellite.counts["passes"] += 1
    log.info("LOS of %s: %d frames heard", satellite.name, contact.frames)
    _judge_silence(station, satellite, contact)
    event = PassEvent(
        satellite.name, station.clock.now(), "los", booking, upcoming(station, satellite), contact.report_id
    )
    station.announcer.record_or_show(event)
