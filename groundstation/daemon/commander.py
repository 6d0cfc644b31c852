"""Decides what goes up next: an operator's command, a call for status, or a request for records."""

from groundstation.archive.database import ArchiveError
from groundstation.daemon.command_queue import STATION, CommandQueue
from groundstation.daemon.flight import Flight
from groundstation.daemon.gate import gate_checks
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.daemon.uplink import Uplink
from groundstation.mission.boards import Order
from groundstation.operations.gate import holding
from groundstation.operations.records import next_request

_EAGER_CALLS = 12
_MOST_FRUITLESS_REQUESTS = 24


class Commander:
    def __init__(self, station: Station, uplink: Uplink, queue: CommandQueue) -> None:
        self._station, self._uplink, self._queue = station, uplink, queue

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
        if record := self._queue.review():
            await Flight(station, self._uplink, self._queue, record).run()
            return True
        order = self._routine_order(satellite) if satellite and station.armed_s else None
        if satellite is None or order is None or holding(gate_checks(station, satellite, order)):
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
        if history and is_worth_asking and (missing := self._station.missing_records(satellite, contact.began_s)):
            # The oldest gap first; where that bears no fruit, the others from the newest back.
            request = next_request(missing[-(contact.fruitless_requests // 4) % len(missing) :], history.batch)
            names = [argument.name for argument in satellite.mission.command(history.command).arguments]
            return Order(history.command, dict(zip(names, request, strict=True)))
        is_due = self._station.clock.monotonic() - satellite.last_call_s >= rules.poll_interval_s
        if rules.poll_command and (is_due or 0 < satellite.missed_calls < _EAGER_CALLS):
            return Order(rules.poll_command, {})
        return None
