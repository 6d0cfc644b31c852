"""Decides what goes up next: an operator's command, a call for status, or a request for records."""

import numpy as np

from groundstation.archive.database import ArchiveError
from groundstation.daemon.command_queue import STATION, CommandQueue
from groundstation.daemon.flight import Flight
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.daemon.uplink import Uplink
from groundstation.mission.boards import Order
from groundstation.operations.gate import holding
from groundstation.operations.policy import LOOK_AHEAD_S, LinkChoice, choose_link
from groundstation.operations.records import Spans, gaps, next_request

POLICY = "policy"
_EAGER_CALLS = 12
_MOST_FRUITLESS_REQUESTS = 24
_POLICY_INTERVAL_S = 15.0
_POLICY_PAUSE_AFTER_FAILURE_S = 120.0


class Commander:
    def __init__(self, station: Station, uplink: Uplink, queue: CommandQueue) -> None:
        self._station, self._uplink, self._queue = station, uplink, queue
        self.is_policy_paused = False
        self._policy_due_s = 0.0

    async def run(self) -> None:
        station = self._station
        while True:
            try:
                self._queue.recover()
                while True:
                    if not await self._step():
                        await station.clock.wait(station.changed)
            except ArchiveError as error:
                # What cannot be written down is not sent.
                station.archive_failed(error)
                await station.clock.sleep(5)

    async def _step(self) -> bool:
        """False if there was nothing to do."""
        station, satellite = self._station, self._station.on_antenna()
        if satellite and station.armed_s:
            self._apply_policy(satellite)
        if record := self._queue.review():
            await Flight(station, self._uplink, self._queue, record).run()
            if record.operator == POLICY and self._queue.get(record.id).outcome == "failed":
                self._policy_due_s = station.clock.monotonic() + _POLICY_PAUSE_AFTER_FAILURE_S
            return True
        order = self._routine_order(satellite) if satellite and station.armed_s else None
        if satellite is None or order is None or holding(self._uplink.checks(satellite, order)):
            return False
        records_before = satellite.counts["records"]
        if await self._uplink.exchange(self._uplink.seal(satellite, order, STATION)):
            return False
        if order.arguments and (contact := satellite.contact):
            contact.fruitless_requests = (
                contact.fruitless_requests + 1 if satellite.counts["records"] == records_before else 0
            )
        return True

    def _routine_order(self, satellite: Satellite) -> Order | None:
        rules, history, contact = satellite.mission.commanding, satellite.mission.history, satellite.contact
        if contact is None or not satellite.mission.commands:
            return None
        is_in_touch = contact.frames > 0 and satellite.missed_calls < 3
        # Records that the satellite names but never gives must not fill the pass with requests.
        is_worth_asking = is_in_touch and contact.fruitless_requests < _MOST_FRUITLESS_REQUESTS
        if history and is_worth_asking and (missing := missing_records(self._station, satellite, contact.began_s)):
            # The oldest gap first; where that bears no fruit, the others from the newest back.
            request = next_request(missing[-(contact.fruitless_requests // 4) % len(missing) :], history.batch)
            names = [argument.name for argument in satellite.mission.command(history.command).arguments]
            return Order(history.command, dict(zip(names, request, strict=True)))
        is_due = self._station.clock.monotonic() - satellite.last_call_s >= rules.poll_interval_s
        if rules.poll_command and (is_due or 0 < satellite.missed_calls < _EAGER_CALLS):
            return Order(rules.poll_command, {})
        return None

    def _apply_policy(self, satellite: Satellite) -> None:
        station, settings, now_s = self._station, self._station.settings, self._station.clock.monotonic()
        link, mode, policy = satellite.settings.link, satellite.mode, settings.file.policy
        power_dbm = satellite.value("power_dbm", now_s - LOOK_AHEAD_S)
        if not (policy and link and mode and satellite.mission.rf_boards and satellite.orbit and satellite.contact):
            return
        is_operators_turn = any(
            each.satellite == satellite.name and not each.not_before for each in self._queue.under_way.values()
        )
        if (
            power_dbm is None
            or now_s < self._policy_due_s
            or self.is_policy_paused
            or is_operators_turn
            or not satellite.value("transmitter")
        ):
            return
        self._policy_due_s = now_s + _POLICY_INTERVAL_S
        now = station.clock.now()
        # The range at LOS is also the range at the next AOS, so the satellite is left ready for it.
        ahead = np.linspace(now, min(now + LOOK_AHEAD_S, satellite.contact.booking.los), 4)
        farthest_km = float(satellite.orbit.track(settings.site, ahead).slant_range_km.max())
        choice = choose_link(
            settings, link, satellite.mission.modes, farthest_km, policy.margin_db, LinkChoice(mode, int(power_dbm))
        )
        orders = [Order("set_power", {"dbm": choice.power_dbm})] * (choice.power_dbm != power_dbm)
        if choice.mode != mode:
            # Whichever of the two steps adds margin goes first.
            orders.insert(
                len(orders) if choice.mode.rate_bps > mode.rate_bps else 0,
                Order("set_mode", {"mode": choice.mode.name}),
            )
        if orders:
            self._queue.submit(satellite, orders, POLICY, expires=now + LOOK_AHEAD_S)


def missing_records(station: Station, satellite: Satellite, heard_since_s: float = -np.inf) -> Spans:
    history = satellite.mission.history
    oldest = satellite.value(history.oldest, heard_since_s) if history else None
    next_ = satellite.value(history.next, heard_since_s) if history else None
    if oldest is None or next_ is None:
        return []
    return gaps(station.archive.samples.held(satellite.name), int(oldest), int(next_))
