"""Starts the services that the station file asks for, and stops them again."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import partial

from groundstation import unix_socket
from groundstation.archive.ownership import sole_owner
from groundstation.clock import Clock
from groundstation.daemon.base.archivist import Archivist
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.control.approvals import Approvals
from groundstation.daemon.control.archive_work import ArchiveWork
from groundstation.daemon.control.handlers import Handlers
from groundstation.daemon.control.procedures import Procedures
from groundstation.daemon.control.roles import Roles
from groundstation.daemon.control.server import Router, open_control_socket
from groundstation.daemon.extension import extension_types
from groundstation.daemon.outlets.metrics import METRICS, StationMetrics
from groundstation.daemon.outlets.mqtt import MqttOutlet, run_embedded_broker
from groundstation.daemon.outlets.remote_write import Refusals, RemoteWriter
from groundstation.daemon.outlets.report_writer import write_reports
from groundstation.daemon.outlets.satnogs import SatnogsForwarder
from groundstation.daemon.outlets.web import serve_http
from groundstation.daemon.overview import Overview
from groundstation.daemon.parts import Parts
from groundstation.daemon.systemd import feed_watchdog
from groundstation.daemon.tracking.element_refresh import ElementRefresh
from groundstation.daemon.tracking.rotator_driver import RotatorDriver
from groundstation.daemon.upkeep import Upkeep
from groundstation.errors import StationError
from groundstation.messages.commands import STATION
from groundstation.messages.status import Status
from groundstation.operations.advice import power_warnings
from groundstation.pages.site import Source
from groundstation.settings.load import Settings, load_settings

log = logging.getLogger(__name__)


class Daemon:
    """The running station: its parts, its extensions, its outlets, and the answers to requests."""

    def __init__(self, settings: Settings, clock: Clock, archivist: Archivist) -> None:
        self.parts = parts = Parts(settings, clock, archivist)
        self._extensions = [kind(parts) for kind in extension_types()]
        self.overview = Overview(parts, self._extensions)
        self._roles, self._approvals, self.procedures = Roles(parts.commons), Approvals(parts), Procedures(parts)
        handlers = Handlers(parts, self.status, self.reload, self._approvals, self.procedures)
        desks = handlers, self.overview, self._approvals, self.procedures, ArchiveWork(parts.commons)
        routes, meanings = [route for desk in desks for route in desk.routes()], dict(METRICS)
        for extension in self._extensions:
            parts.commons.announcer.topics |= extension.topics
            parts.commander.checks.extra.append(extension.checks)
            meanings |= extension.metrics
            routes += extension.routes()
        self.router = Router(routes, parts.commons, self._roles)
        self.refusals = Refusals()
        extra_points = [each.points for each in self._extensions]
        self._metrics = StationMetrics(
            parts.commons, self.status, self.overview.tallies, self.refusals, meanings, extra_points
        )
        self._elements, self._upkeep = ElementRefresh(parts.commons, parts.tracker), Upkeep(parts)
        self._reloading = asyncio.Lock()

    def status(self) -> Status:
        return self.overview.status(self._approvals.waiting(), self.procedures.under_way)

    async def start(self) -> None:
        parts = self.parts
        await parts.apply(parts.commons.settings)
        parts.report_on_archive()
        await self._roles.apply()
        parts.commons.audit(STATION, "start", self._file_digest)
        parts.mail.boxes.take_over(is_restored=parts.commander.queue.is_restored)
        parts.commander.take_over()
        await self.procedures.take_over()
        parts.alarms.announce_open()
        await parts.commons.archivist.caught_up()
        await self._keep_services()

    async def stop(self) -> None:
        """The outlets stop last, once all that can be stored has been."""
        parts = self.parts
        async with self._reloading:
            await parts.supervisor.keep({name: each for name, each in self._outlets() if parts.supervisor.has(name)})
            await parts.commons.archivist.idle()
            await parts.receiver.catch_up()
            parts.receiver.close()
            parts.signal.store_rows()
            await parts.commons.archivist.caught_up()
            await parts.supervisor.keep({})

    async def reload(self) -> None:
        """Only the services whose settings changed are restarted. A bad file changes nothing."""
        async with self._reloading:
            commons, old = self.parts.commons, self.parts.commons.settings
            try:
                new = await commons.clock.in_thread(partial(load_settings, old.path))
                if (new.name, new.state_dir) != (old.name, old.state_dir):
                    raise StationError("the station's name and state_dir change only with a restart")
                await self.parts.apply(new)
            except StationError as error:
                raise StationError(f"{error}\nThe station file in use stays as it was.") from None
            await self._roles.apply()
            commons.audit(STATION, "reloaded", self._file_digest)
            await self._keep_services()
            commons.note_change()
            self._elements.forgive()
            log.info("reloaded %s", old.path)

    @property
    def _file_digest(self) -> str:
        settings = self.parts.commons.settings
        return f"{settings.path}, SHA-256 {settings.sha256}"

    def losses(self) -> list[str]:
        """What this run could not store."""
        receiver, archivist = self.parts.receiver, self.parts.commons.archivist
        counts = {
            "frames": receiver.frames_unstored + receiver.frames_dropped,
            "other changes (stages of commands, alarms, passes)": archivist.writes_owed + archivist.writes_lost,
        }
        return [f"{count} {what}" for what, count in counts.items() if count]

    async def _keep_services(self) -> None:
        for warning in power_warnings(self.parts.commons.settings):
            log.warning(warning)
        await self.parts.supervisor.keep(dict([*self._outlets(), *self._services()]))

    def _outlets(self) -> Iterator[tuple[str, Service]]:
        commons, file = self.parts.commons, self.parts.commons.settings.file
        if mqtt := file.mqtt:
            if mqtt.embedded:
                yield "broker", Service(lambda: partial(run_embedded_broker, mqtt), mqtt.address)
            # A broker and Prometheus live in real time, whatever the station's clock.
            broker = commons.link("mqtt", Clock())
            yield "mqtt", Service(lambda: MqttOutlet(commons, mqtt, broker, self.status).run, mqtt, broker)
        if http := file.http:
            source = Source(partial(self.router.ask, "page"), lambda: commons.settings)
            yield (
                "http",
                Service(lambda: partial(serve_http, http.listen, source, self._is_healthy, self._metrics), http),
            )
        if satnogs := file.satnogs:
            server = commons.link("satnogs", Clock())
            yield "satnogs", Service(lambda: SatnogsForwarder(commons, satnogs, server).run, satnogs, server)
        if remote := file.prometheus:
            link = commons.link("prometheus", Clock())
            yield "prometheus", Service(lambda: RemoteWriter(commons, remote, link, self.refusals).run, remote, link)
        if file.archive.html_reports:
            yield "reports", Service(lambda: partial(write_reports, commons))

    def _services(self) -> Iterator[tuple[str, Service]]:
        parts, commons = self.parts, self.parts.commons
        yield "receiver", Service(lambda: parts.receiver.run)
        yield "tracker", Service(lambda: parts.tracker.run)
        yield "elements", Service(lambda: self._elements.run)
        yield "upkeep", Service(lambda: self._upkeep.run)
        if "WATCHDOG_USEC" in os.environ:
            yield "watchdog", Service(lambda: partial(feed_watchdog, self._is_healthy))
        yield from parts.channels.services()
        if rotator := commons.settings.file.rotator:
            link = commons.link("rotator")
            yield "rotator", Service(lambda: RotatorDriver(commons, parts.tracker, rotator, link).run, rotator, link)
        for extension in self._extensions:
            yield from extension.services()
        yield from parts.partners.services()
        if any(each.shared_with for each in commons.settings.satellites):
            yield "notices", Service(lambda: parts.notices.run)
        yield "commander", Service(lambda: parts.commander.run)
        yield "connections", Service(lambda: parts.mail.switchboard.run)
        yield "terminals", Service(lambda: parts.mail.terminals.run)
        yield "mail", Service(lambda: parts.mail.run)
        yield "mail forecast", Service(lambda: parts.mail.keep_forecast)

    def _is_healthy(self) -> bool:
        return self.parts.tracker.is_ticking


@asynccontextmanager
async def running(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    """On leaving, raises `StationError` if anything was lost for want of the archive."""
    with sole_owner(settings.state_dir):
        archivist = await clock.in_thread(partial(Archivist, settings.state_dir, clock))
        try:
            daemon = Daemon(settings, clock, archivist)
            try:
                await daemon.start()
                control = await open_control_socket(settings.state_dir, daemon.router)
                try:
                    yield daemon
                finally:
                    control.close()
                    (settings.state_dir / unix_socket.NAME).unlink(missing_ok=True)
            finally:
                await daemon.stop()
        finally:
            await archivist.close()
    if losses := daemon.losses():
        why = f": {archivist.problem}" if archivist.problem else ""
        raise StationError(f"{' and '.join(losses)} could not be stored, and are LOST{why}")
