"""Puts the services together from the station file, and takes them apart again."""

import asyncio
import fcntl
import logging
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from functools import partial
from pathlib import Path

from groundstation import unix_socket
from groundstation.archive.archive import Archive
from groundstation.clock import Clock
from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.commander import Commander
from groundstation.daemon.control import open_control_socket
from groundstation.daemon.element_refresh import ElementRefresh
from groundstation.daemon.link_policy import run_link_policy
from groundstation.daemon.mqtt import MqttOutlet, run_embedded_broker
from groundstation.daemon.radio import RadioTuner
from groundstation.daemon.receiver import Receiver
from groundstation.daemon.remote_write import RemoteWriter
from groundstation.daemon.report_writer import write_reports
from groundstation.daemon.requests import Requests
from groundstation.daemon.rotator import RotatorDriver
from groundstation.daemon.station import Station
from groundstation.daemon.status import Status, station_status
from groundstation.daemon.supervisor import Run, Service, Supervisor
from groundstation.daemon.systemd import feed_watchdog
from groundstation.daemon.tracker import plan, run_tracker
from groundstation.daemon.upkeep import run_upkeep
from groundstation.daemon.uplink import Uplink
from groundstation.daemon.web import serve_http
from groundstation.devices.link import PeerLink
from groundstation.devices.tnc import Tnc
from groundstation.errors import StationError
from groundstation.operations.advice import power_warnings
from groundstation.settings import sections
from groundstation.settings.load import Settings, load_settings

log = logging.getLogger(__name__)


class Daemon:
    def __init__(self, settings: Settings, clock: Clock, archive: Archive) -> None:
        self.station = station = Station(settings, clock, archive)
        self.uplink = Uplink(station)
        self.queue = CommandQueue(station)
        self.receiver = Receiver(station, self.uplink)
        self._commander = Commander(station, self.uplink, self.queue)
        self.requests = Requests(station, self.uplink, self.queue, self.reload)
        self._elements = ElementRefresh(station)
        self._supervisor = Supervisor(station.restarts)
        self._reloading = asyncio.Lock()

    def status(self) -> Status:
        return station_status(self.station)

    async def start(self) -> None:
        station = self.station
        plan(station)
        station.alarms.announce_open()
        for state in filter(None, (satellite.rf_state() for satellite in station.satellites.values())):
            station.announcer.show(state)
        await self._keep_services()

    async def stop(self) -> None:
        async with self._reloading:
            await self._supervisor.keep({})
        self.receiver.catch_up()

    async def reload(self) -> None:
        """Only the services whose settings changed are restarted. A bad file changes nothing."""
        async with self._reloading:
            old = self.station.settings
            try:
                new = await asyncio.to_thread(load_settings, old.path)
                if (new.name, new.state_dir) != (old.name, old.state_dir):
                    raise StationError("the station's name and state_dir change only with a restart")
                self.station.apply(new)
            except StationError as error:
                raise StationError(f"{error}\nThe station file in use stays as it was.") from None
            plan(self.station)
            await self._keep_services()
            self.station.note_change()
            self._elements.forgive()
            log.info("reloaded %s", old.path)

    async def _keep_services(self) -> None:
        station, file = self.station, self.station.settings.file
        for warning in power_warnings(station.settings):
            log.warning(warning)
        wanted = dict(self._services())
        await self._supervisor.keep(wanted)
        station.links = {name: link for name, link in station.links.items() if name in wanted}
        self.station.tnc = self.station.tnc if file.tnc else None
        self.uplink.tuner = self.uplink.tuner if file.radio else None
        self.requests.rotator = self.requests.rotator if file.rotator else None

    def _services(self) -> Iterator[tuple[str, Service]]:
        """Outlets first, so that they are the last to stop."""
        station, file = self.station, self.station.settings.file
        if mqtt := file.mqtt:
            if mqtt.embedded:
                yield "broker", Service(lambda: partial(run_embedded_broker, mqtt), mqtt.address)
            yield (
                "mqtt",
                Service(lambda: MqttOutlet(station, mqtt, self._link("mqtt", Clock()), self.status).run, mqtt),
            )
        if http := file.http:
            yield ("http", Service(lambda: partial(serve_http, http.listen, station, self.queue), http))
        if file.prometheus:
            url = file.prometheus.remote_write_url
            yield (
                "prometheus",
                Service(lambda: RemoteWriter(station, url, self._link("prometheus", Clock())).run, url),
            )
        yield "receiver", Service(lambda: self.receiver.run)
        yield "tracker", Service(lambda: partial(run_tracker, station))
        yield "elements", Service(lambda: self._elements.run)
        yield "upkeep", Service(lambda: partial(run_upkeep, station, self.receiver))
        if file.archive.html_reports:
            yield "reports", Service(lambda: partial(write_reports, station))
        if "WATCHDOG_USEC" in os.environ:
            yield "watchdog", Service(lambda: partial(feed_watchdog, station))
        if file.tnc:
            yield "tnc", Service(partial(self._tnc, file.tnc), file.tnc)
        if file.rotator:
            yield "rotator", Service(partial(self._rotator, file.rotator), file.rotator)
        if file.radio:
            yield "radio", Service(partial(self._radio, file.radio), file.radio)
        if policy := file.policy:
            yield "policy", Service(lambda: partial(run_link_policy, station, self.queue, policy.margin_db), policy)
        yield "commander", Service(lambda: self._commander.run)

    def _link(self, name: str, clock: Clock | None = None) -> PeerLink:
        link = self.station.links[name] = PeerLink(name, clock or self.station.clock, self.station.note_change)
        return link

    def _tnc(self, settings: sections.TncSection) -> Run:
        self.station.tnc = Tnc(settings, self._link("tnc"), self.receiver.hear)
        return self.station.tnc.run

    def _rotator(self, settings: sections.RotatorSection) -> Run:
        self.requests.rotator = RotatorDriver(self.station, settings, self._link("rotator"))
        return self.requests.rotator.run

    def _radio(self, settings: sections.RadioSection) -> Run:
        self.uplink.tuner = RadioTuner(self.station, settings, self._link("radio"))
        return self.uplink.tuner.run


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    with (state_dir / "daemon.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StationError(f"another daemon is already running in {state_dir}") from None
        yield


@asynccontextmanager
async def running(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    with closing(Archive(settings.state_dir)) as archive, sole_owner(settings.state_dir):
        daemon = Daemon(settings, clock, archive)
        control = await open_control_socket(settings.state_dir, daemon.requests.handlers())
        try:
            await daemon.start()
            yield daemon
        finally:
            control.close()
            (settings.state_dir / unix_socket.NAME).unlink(missing_ok=True)
            await daemon.stop()
