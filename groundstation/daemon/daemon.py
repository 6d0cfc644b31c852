"""Starts the services that the station file asks for, and stops them again."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from groundstation.archive.ownership import sole_owner
from groundstation.base import unix_socket
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError
from groundstation.daemon.base.archive_worker import ArchiveWorker
from groundstation.daemon.base.publisher import TOPICS, EventPublisher
from groundstation.daemon.base.stores import Stores
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.control.approvals import Approvals
from groundstation.daemon.control.archive_work import ArchiveWork
from groundstation.daemon.control.handlers import Handlers
from groundstation.daemon.control.procedures import Procedures
from groundstation.daemon.control.repeats import RepeatedRequests
from groundstation.daemon.control.roles import Roles
from groundstation.daemon.control.server import Router, open_control_socket
from groundstation.daemon.extension import extension_types
from groundstation.daemon.housekeeping import Housekeeping
from groundstation.daemon.link_watch import watch_links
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
from groundstation.messages.commands import STATION
from groundstation.messages.status import Status
from groundstation.operations.commanding.advice import power_warnings
from groundstation.pages.site import Source
from groundstation.settings.load import load_settings
from groundstation.settings.model import Settings

log = logging.getLogger(__name__)


class Daemon:
    """The running station: its parts, its extensions, its outlets, and the answers to requests."""

    def __init__(self, settings: Settings, clock: Clock, worker: ArchiveWorker) -> None:
        kinds = extension_types()
        topics = TOPICS | {event: topic for kind in kinds for event, topic in kind.topics.items()}
        publisher = EventPublisher(topics, lambda: self.parts.context.settings.file.mqtt is not None)
        self._worker, self._stores = worker, Stores(worker, publisher)
        self.parts: Parts = Parts(settings, clock, worker, publisher, self._stores)
        parts, context, stores = self.parts, self.parts.context, self._stores
        worker.watch_problem(parts.report_on_archive)
        self._extensions = [kind(parts) for kind in kinds]
        self.overview = Overview(parts, self._extensions)
        self._roles, self._approvals = Roles(context, stores.roles), Approvals(parts)
        self.procedures = Procedures(parts, stores.procedures)
        handlers = Handlers(parts, self.status, self.reload, self._approvals, self.procedures)
        answering = handlers, self.overview, self._approvals, self.procedures, ArchiveWork(context, stores.ingest)
        routes = [route for each in answering for route in each.routes()]
        meanings = dict(METRICS)
        for extension in self._extensions:
            parts.commander.checks.add(extension.checks)
            meanings |= extension.metrics
            routes += extension.routes()
        repeats = RepeatedRequests(context, stores.requests, self.status, parts.commander.history.get)
        self.router = Router(routes, context, self._roles, repeats)
        self.refusals = Refusals()
        extra_points = [each.points for each in self._extensions]
        self._metrics = StationMetrics(
            context, self.status, self.overview.counts, self.refusals, meanings, extra_points
        )
        self._elements = ElementRefresh(context, stores.tracking, parts.tracker)
        self._housekeeping = Housekeeping(parts, worker)
        self._reloading = asyncio.Lock()
        self._is_stopping = False

    def status(self) -> Status:
        return self.overview.status(self._approvals.waiting(), self.procedures.under_way)

    async def start(self) -> None:
        parts = self.parts
        await parts.apply(parts.context.settings)
        parts.report_on_archive()
        await self._roles.apply()
        parts.context.audit(STATION, "start", self._file_digest)
        parts.mail.boxes.recover_last_run(is_restored=parts.commander.queue.is_restored)
        parts.commander.recover_last_run()
        await self.procedures.recover_last_run()
        parts.alarms.publish_open()
        await self._worker.flush()
        await self._keep_services()

    async def stop(self) -> None:
        """Stop every service. The outlets stop last, once all that can be stored has been."""
        parts = self.parts
        self._is_stopping = True
        parts.commander.plugins.close()  # A reload may be waiting for one to load.
        async with self._reloading:
            parts.commander.plugins.close()
            await parts.supervisor.keep({name: each for name, each in self._outlets() if parts.supervisor.has(name)})
            await self._worker.idle()
            await parts.receiver.catch_up()
            parts.signal.store_rows()
            await self._worker.flush()
            await parts.supervisor.keep({})

    async def reload(self) -> None:
        """Reload the station file, and restart the services whose settings changed. A bad file changes nothing."""
        async with self._reloading:
            if self._is_stopping:
                raise StationError("the daemon is stopping")
            context, old = self.parts.context, self.parts.context.settings
            try:
                new = await context.clock.in_thread(partial(load_settings, old.path))
                if (new.name, new.state_dir) != (old.name, old.state_dir):
                    raise StationError("the station's name and state_dir change only with a restart")
                await self.parts.apply(new)
            except StationError as error:
                raise StationError(f"{error}\nThe station file in use stays as it was.") from None
            await self._roles.apply()
            context.audit(STATION, "reloaded", self._file_digest)
            await self._keep_services()
            context.note_change()
            self._elements.allow_retries()
            log.info("reloaded %s", old.path)

    @property
    def _file_digest(self) -> str:
        settings = self.parts.context.settings
        return f"{settings.path}, SHA-256 {settings.sha256}"

    def losses(self) -> list[str]:
        """Describe what this run could not store."""
        receiver, worker = self.parts.receiver, self._worker
        counts = {
            "frames": receiver.frames_unstored + receiver.frames_dropped,
            "other changes (stages of commands, alarms, passes)": worker.writes_pending + worker.writes_lost,
        }
        return [f"{count} {what}" for what, count in counts.items() if count]

    async def _keep_services(self) -> None:
        for warning in power_warnings(self.parts.context.settings):
            log.warning(warning)
        await self.parts.supervisor.keep(dict([*self._outlets(), *self._services()]))

    def _outlets(self) -> Iterator[tuple[str, Service]]:
        context, stores = self.parts.context, self._stores
        file = context.settings.file
        if mqtt := file.mqtt:
            if mqtt.embedded:
                yield "broker", Service(lambda: partial(run_embedded_broker, mqtt), mqtt.address)
            # A broker and Prometheus live in real time, whatever the station's clock.
            broker = context.link("mqtt", Clock())
            outlet = partial(MqttOutlet, context, stores.outbox, mqtt, broker, self.status)
            yield "mqtt", Service(lambda: outlet().run, mqtt, broker)
        if http := file.http:
            source = Source(partial(self.router.ask, "page"), lambda: context.settings)
            serve = partial(serve_http, http.listen, source, self._is_healthy, self._metrics)
            yield "http", Service(lambda: serve, http)
        if satnogs := file.satnogs:
            server = context.link("satnogs", Clock())
            forwarder = partial(SatnogsForwarder, context, stores.to_forward, satnogs, server)
            yield "satnogs", Service(lambda: forwarder().run, satnogs, server)
        if remote := file.prometheus:
            link = context.link("prometheus", Clock())
            writer = partial(RemoteWriter, context, stores.remote_write, remote, link, self.refusals)
            yield "prometheus", Service(lambda: writer().run, remote, link)
        if file.archive.html_reports:
            yield "reports", Service(lambda: partial(write_reports, context))

    def _services(self) -> Iterator[tuple[str, Service]]:
        parts, context = self.parts, self.parts.context
        yield "receiver", Service(lambda: parts.receiver.run)
        yield "tracker", Service(lambda: parts.tracker.run)
        yield "elements", Service(lambda: self._elements.run)
        yield "upkeep", Service(lambda: self._housekeeping.run)
        if "WATCHDOG_USEC" in os.environ:
            yield "watchdog", Service(lambda: partial(feed_watchdog, self._is_healthy))
        yield from parts.channels.services()
        if rotator := context.settings.file.rotator:
            link = context.link("rotator")
            yield "rotator", Service(lambda: RotatorDriver(context, parts.tracker, rotator, link).run, rotator, link)
        for extension in self._extensions:
            yield from extension.services()
        yield from parts.partners.services()
        if any(each.shared_with for each in context.settings.satellites):
            yield "notices", Service(lambda: parts.notices.run)
        watch = partial(watch_links, context, lambda: parts.supervisor.links, parts.tracker.snapshot, parts.alarms.open)
        yield "link watch", Service(lambda: watch)
        yield "commander", Service(lambda: parts.commander.run)
        yield "connections", Service(lambda: parts.mail.connections.run)
        yield "terminals", Service(lambda: parts.mail.terminals.run)
        yield "mail", Service(lambda: parts.transfers.run)
        yield "mail forecast", Service(lambda: parts.mail.keep_forecast)

    def _is_healthy(self) -> bool:
        return self.parts.tracker.is_ticking


@asynccontextmanager
async def running(settings: Settings, clock: Clock) -> AsyncIterator[Daemon]:
    """Run the daemon for the length of a block. On leaving, raise `StationError` if anything could not be stored."""
    with sole_owner(settings.state_dir):
        worker = await clock.in_thread(partial(ArchiveWorker, settings.state_dir, clock))
        async with AsyncExitStack() as stack:
            stack.push_async_callback(worker.close)
            daemon = Daemon(settings, clock, worker)
            stack.push_async_callback(daemon.stop)
            await daemon.start()
            control = await open_control_socket(settings.state_dir, daemon.router)
            stack.callback((settings.state_dir / unix_socket.NAME).unlink, missing_ok=True)
            stack.callback(control.close)
            yield daemon
    if losses := daemon.losses():
        why = f": {worker.problem}" if worker.problem else ""
        raise StationError(f"{' and '.join(losses)} could not be stored, and are LOST{why}")
