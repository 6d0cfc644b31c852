"""Plans the passes, follows the satellites, and marks AOS and LOS."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from typing import Any, Literal

from groundstation.archive import elements
from groundstation.archive.archive import Archive
from groundstation.archive.keys import KeyStore
from groundstation.archive.log import FlownPass, StationLog
from groundstation.base.clock import Signal
from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, Instant, in_zone, span
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.tracking.antenna import Antenna
from groundstation.daemon.tracking.snapshot import Contact, Tracked, TrackingSnapshot
from groundstation.messages.passes import Booking, PassEvent, Track
from groundstation.operations.alarms import Finding
from groundstation.operations.tracking.element_choice import ElementChoice
from groundstation.operations.tracking.link_state import LinkState
from groundstation.operations.tracking.schedule import PLAN_AHEAD_S, PassChoice, candidates, share_antenna, slew_time_s
from groundstation.orbit.elements import ElementSet, nearest_sets
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)

_PLAN_EVERY_S = 3600.0
_CLOCK_STEP_S = 2.0
MAX_TIME_OFFSET_S = 900.0


class Tracker:
    """Keeps each satellite's orbit and the schedule, and ticks once a second during a pass."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[KeyStore],
        station_log: StoreWriter[StationLog],
        link_state: Callable[[str], LinkState],
        on_contact: Callable[[Contact, bool], None],
    ) -> None:
        """Make the tracker. `on_contact` is told of each contact at every tick, and whether it has just ended."""
        self._context, self._store, self._station_log = context, store, station_log
        self._link_state, self._on_contact = link_state, on_contact
        self.antenna = Antenna(context, store)
        self.clock_steps = 0
        self._satellites: dict[str, Tracked] = {}
        self._schedule: tuple[Booking, ...] = ()
        self._choices = [PassChoice(*each) for each in store.at_start.recall("overrides", [])]
        self._offsets: dict[str, list[float]] = store.at_start.recall("time offsets", {})
        """Each satellite's time offset: the seconds, then the identity of the element set to which they apply."""
        self._planned_s = -math.inf
        self._replanned = Signal()
        self._last_tick_s = context.clock.monotonic()

    def snapshot(self) -> TrackingSnapshot:
        clock, settings = self._context.clock, self._context.settings
        return TrackingSnapshot(
            settings, clock.now(), clock.monotonic(), self._satellites, self._schedule, self.antenna.state
        )

    @property
    def is_ticking(self) -> bool:
        patience_s = self._context.settings.file.station.idle_interval_s + 30
        return self._context.clock.monotonic() - self._last_tick_s < patience_s

    def recall(self, archive: Archive, settings: Settings) -> dict[str, ElementChoice]:
        """Read what `apply` needs from the archive. It runs in a thread."""
        now = self._context.clock.now()
        return {each.name: elements.best_elements(archive, each, now) for each in settings.satellites}

    def apply(self, recalled: Mapping[str, ElementChoice]) -> None:
        """Take up new settings. A satellite that stays keeps its pass."""
        satellites = {}
        for each in self._context.settings.satellites:
            known = self._satellites.get(each.name, Tracked(each, recalled[each.name]))
            wired_s = (known.wired_s or self._context.clock.monotonic()) if each.is_wired else None
            satellites[each.name] = replace(known, settings=each, elements=recalled[each.name], wired_s=wired_s)
        self._satellites = satellites
        self._plan()

    def use_elements(self, name: str, choice: ElementChoice) -> None:
        tracked = self._satellites[name]
        if choice.passed_over and choice.passed_over != tracked.elements.passed_over:
            log.warning("elements of %s were passed over: %s", name, choice.passed_over)
        self._change(name, elements=choice)
        self._store.write_soon(lambda store: elements.keep(store, tracked.settings, choice.sets))
        if choice.sets != tracked.elements.sets:
            self._plan()

    def choose_pass(
        self, name: str, choice: Literal["skip", "force", "clear"], at: Instant | None, operator: str
    ) -> None:
        now = self._context.clock.now()
        # A printed AOS is rounded, so it may lie just outside its pass.
        fitting = (b for b in self._schedule if b.los > (at or now) and (at is None or b.aos < at + 60))
        booking = next((each for each in fitting if each.satellite == name), None)
        if booking is None:
            raise StationError(f"no pass of {name} at that time; see `groundstation schedule`")
        choices = [each for each in self._choices if each.time > now - DAY_S and not each.is_for(booking)]
        if choice != "clear":
            choices.append(PassChoice(name, (max(booking.aos, now) + booking.los) / 2, choice, operator))
        self._choices = choices
        self._plan()
        rows = [astuple(each) for each in choices]
        self._store.write_soon(lambda store: store.remember("overrides", rows))

    def set_time_offset(self, name: str, seconds: float, operator: str) -> None:
        """Shift a satellite along its orbit. The offset lasts until other elements come into use."""
        nearest = nearest_sets(self._satellites[name].elements.sets, self._context.clock.now())
        if not nearest or abs(seconds) > MAX_TIME_OFFSET_S:
            raise StationError(f"a time offset needs elements, and is at most {MAX_TIME_OFFSET_S:g} s either way")
        offsets = self._offsets = self._offsets | {name: [seconds, *_identity(nearest[0])]}
        self._store.write_soon(lambda store: store.remember("time offsets", offsets))
        message = f"{operator} set a time offset of {seconds:+g} s"
        log.warning("%s: %s", name, message)
        self._context.report(Finding(name, "time_offset", "", "warning", message, is_past=True))
        self._plan()
        self._follow(name)

    async def run(self) -> None:
        context, clock = self._context, self._context.clock
        date_offset_s = clock.now() - clock.monotonic()
        while True:
            began_s = clock.monotonic()
            step_s = clock.now() - began_s - date_offset_s
            date_offset_s += step_s
            if has_stepped := abs(step_s) > _CLOCK_STEP_S:
                log.warning("the clock stepped by %+.0f s; planning again", step_s)
                self.clock_steps += 1
            if has_stepped or began_s - self._planned_s >= _PLAN_EVERY_S:
                self._plan()
            for name in self._satellites:
                self._mark_horizon(name)
                self._follow(name)
            self._last_tick_s = began_s
            context.changed.fire()
            now, is_busy = clock.now(), any(each.contact for each in self._satellites.values())
            interval_s = 1.0 if is_busy else context.settings.file.station.idle_interval_s
            edge = min((t for each in self._schedule for t in (each.aos, each.los) if t > now), default=math.inf)
            await clock.wait(self._replanned, min(began_s + interval_s - clock.monotonic(), edge - now + 0.02))

    def _change(self, name: str, **changes: Any) -> None:
        # A new table, since snapshots hold the old one.
        self._satellites = self._satellites | {name: replace(self._satellites[name], **changes)}

    def _plan(self) -> None:
        settings, now = self._context.settings, self._context.clock.now()
        passes: list[Booking] = []
        for name, tracked in self._satellites.items():
            if orbit := self._choose_orbit(name, now):
                passes += candidates(settings, tracked.settings, orbit, now, now + PLAN_AHEAD_S)
        self._schedule = tuple(share_antenna(passes, self._choices, slew_time_s(settings.file.rotator)))
        self._planned_s = self._context.clock.monotonic()
        self._replanned.fire()
        tracking = self.snapshot()
        for name, tracked in self._satellites.items():
            current = tracked.contact.booking if tracked.contact else None
            self._context.publisher.publish_state(PassEvent(name, now, "planned", current, tracking.upcoming(name)))

    def _choose_orbit(self, name: str, now: Instant) -> Orbit | None:
        is_wired = self._satellites[name].settings.is_wired
        nearest = [] if is_wired else nearest_sets(self._satellites[name].elements.sets, now)
        offset_s, *meant_for = self._offsets.get(name, [0.0])
        offset_s = offset_s if nearest and meant_for == _identity(nearest[0]) else 0.0
        orbit = Orbit(nearest[0].delayed(offset_s)) if nearest else None
        problem = orbit.lifetime(now, now).problem() if orbit else None if is_wired else "no elements"
        self._change(name, orbit=orbit, problem=problem, time_offset_s=offset_s)
        message = problem if orbit else None
        max_age_s = self._context.settings.file.elements.max_age_days * DAY_S
        if orbit and not message and orbit.elements.age_s(now) > max_age_s:
            message = f"the elements are {span(orbit.elements.age_s(now))} old"
        self._context.report(Finding(name, "elements", "", "warning" if message else None, message or ""))
        return orbit

    def _follow(self, name: str) -> None:
        tracking, state = self.snapshot(), self._link_state(name)
        look, downlink_hz = tracking.look(name), tracking.satellites[name].settings.mission.downlink_hz
        if look is None:
            self._change(name, track=None)
            return
        error_deg = tracking.pointing_error_deg(look) if tracking.contact(name) else None
        budget = tracking.budget(name, look.slant_range_km, state, error_deg)
        track = Track(
            name,
            look.time,
            tracking.is_up(look),
            look.azimuth_deg,
            look.elevation_deg,
            look.slant_range_km,
            look.range_rate_km_s,
            doppler_hz(downlink_hz, look.range_rate_km_s) if downlink_hz else None,
            state.mode.name if state.mode else None,
            state.mode.rate_bps if state.mode else None,
            budget.uplink.margin_db if budget else None,
            budget.downlink.margin_db if budget else None,
            error_deg,
        )
        self._change(name, track=track)
        self._context.publisher.publish_state(track)

    def _mark_horizon(self, name: str) -> None:
        now, tracked = self._context.clock.now(), self._satellites[name]
        booking = next((b for b in self._schedule if b.satellite == name and b.aos <= now < b.los), None)
        contact = tracked.contact
        # Planning again makes a new booking for the same pass; a clock step may land in another.
        goes_on = bool(contact and booking and booking.aos < contact.booking.los and contact.booking.aos < booking.los)
        if contact and booking and goes_on:
            self._change(name, contact=replace(contact, booking=booking))
        elif contact:
            log.info("LOS of %s", name)
            self._change(name, contact=None, passes_ended=tracked.passes_ended + 1)
            self._publish_pass_event(contact, "los")
        if contact:
            self._on_contact(contact, not goes_on)
        if booking and not goes_on:
            self._begin_contact(booking)

    def _begin_contact(self, booking: Booking) -> None:
        tracking, name = self.snapshot(), booking.satellite
        orbit, state = tracking.satellites[name].orbit, self._link_state(name)
        flown = None
        log.info("AOS of %s: up to %.0f°, LOS at %s", name, booking.max_elevation_deg, in_zone(booking.los))
        if booking.slots and orbit:
            ends = (name, booking.aos, booking.los, booking.max_elevation_deg, orbit.elements.age_s(tracking.now))
            mode = state.mode.name if state.mode else None
            flown = FlownPass(0, *ends, mode, tracking.predict(booking, state), orbit.elements.is_made_up)
        contact = Contact(booking, tracking.now_s, flown)
        self._change(name, contact=contact)
        self._publish_pass_event(contact, "aos")

    def _publish_pass_event(self, contact: Contact, mark: Literal["aos", "los"]) -> None:
        tracking, name, flown = self.snapshot(), contact.booking.satellite, contact.flown
        event = PassEvent(name, tracking.now, mark, contact.booking, tracking.upcoming(name))

        def entry(station_log: StationLog) -> list[PassEvent]:
            # The log takes each pass once, so at LOS this only finds its id.
            return [replace(event, report_id=station_log.add_pass(flown) if flown else None)]

        self._station_log.record_soon(entry, [event])


def _identity(elements: ElementSet) -> list[float]:
    """Return what identifies an element set. The epoch alone does not, since a corrected set keeps it."""
    return [elements.norad_id, round(elements.epoch), round(elements.mean_anomaly_deg, 3)]
