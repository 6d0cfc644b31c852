"""The real daemon and the simulator, joined by a real socket, on a clock that runs as fast as it can."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, closing
from time import monotonic

from groundstation.archive.archive import Archive
from groundstation.base.clock import SimulatedClock
from groundstation.base.times import parse_time
from groundstation.daemon.daemon import running
from groundstation.messages.commands import Order
from groundstation.orbit.passes import first_high_pass
from groundstation.protocol import kiss
from groundstation.settings.keys import generate_key
from groundstation.settings.load import load_settings
from groundstation.simulator.faults import parse_fault
from groundstation.simulator.interface import SpacecraftEvent
from groundstation.simulator.rotator import SimulatedRotator
from groundstation.simulator.server import Simulator, UplinkFrame
from tests.support.programs import free_port
from tests.support.station_file import write_station

START = parse_time("2026-06-01")
STANDSTILL = 1e-9


class Scene:
    def __init__(self, path, clock, name="pansat"):
        self.path, self.clock, self.name = path, clock, name
        self.log, self.events = [], []
        self.listeners = [self.events.append]
        self.daemon = self.simulator = self.rotator = None
        self._daemon_life = AsyncExitStack()

    parts = property(lambda self: self.daemon.parts)
    tracking = property(lambda self: self.parts.tracker.snapshot())
    tracked = property(lambda self: self.tracking.satellites[self.name])
    telemetry = property(lambda self: self.parts.live.of(self.name))
    alarms = property(lambda self: self.parts.alarms.open)
    under_way = property(lambda self: self.parts.commander.history.under_way)
    view = property(lambda self: next(each for each in self.daemon.status().satellites if each.name == self.name))
    counts = property(lambda self: self.daemon.overview.counts().satellites[self.name])
    craft = property(lambda self: self.simulator.spacecraft)
    uplinks = property(lambda self: [each for each in self.log if isinstance(each, UplinkFrame)])

    def happened(self, what):
        return [each for each in self.log if isinstance(each, SpacecraftEvent) and each.what == what]

    def executed(self, opcode):
        return [each for each in self.happened("executed") if each.payload[0] == opcode]

    async def start(self):
        self.daemon = await self._daemon_life.enter_async_context(running(load_settings(self.path), self.clock))
        self.parts.context.publisher.subscribe(self._tell)
        self.archive = self._daemon_life.enter_context(closing(Archive(self.parts.context.settings.state_dir)))

    def _tell(self, events):
        for event in events:
            for listener in self.listeners:
                listener(event)

    async def stop(self):
        """Every service is cancelled where it stands."""
        async with self.frozen():
            await self._daemon_life.aclose()

    async def restart(self, after_s=0):
        await self.stop()
        await self.clock.sleep(after_s)
        await self.start()

    @asynccontextmanager
    async def frozen(self):
        """For what takes real time: another process, or a thread."""
        speed, self.clock.speed = self.clock.speed, STANDSTILL
        try:
            yield
        finally:
            self.clock.speed = speed

    async def really_until(self, condition, limit_s=30):
        async with self.frozen():
            deadline = monotonic() + limit_s
            while not condition():
                assert monotonic() < deadline, "it did not happen"
                await asyncio.sleep(0.02)

    async def until(self, condition, limit_s=600, step_s=0.1):
        deadline = self.clock.monotonic() + limit_s
        while not condition():
            assert self.clock.monotonic() < deadline, "it did not happen"
            await self.clock.sleep(step_s)

    async def into_pass(self, *, arm=True, settle_s=15):
        await self.clock.sleep(0.01)
        while not self.tracked.contact:
            aos = self.view.next_passes[0].aos
            await self.clock.sleep(min(max(aos - self.clock.now(), 0) + 0.1, 3600))
        if arm:
            self.arm()
        await self.clock.sleep(settle_s)

    async def past_los(self):
        await self.until(lambda: not self.tracked.contact, 3600, 2)

    def arm(self, minutes=30):
        context = self.parts.context
        context.arming.arm(minutes, context.settings.file.transmitter.max_armed_minutes, "tester")
        context.note_change()

    def disarm(self):
        self.parts.context.arming.disarm("tester")

    async def ask(self, request, operator="tester"):
        return await self.daemon.router.ask(operator, request)

    async def sql(self, statement):
        """On the connection by which the daemon writes."""
        worker = self.daemon._worker
        return await self.clock.in_thread(lambda: worker._writer.one(statement), worker._write_thread)

    async def fill_the_disk(self):
        await self.sql(
            f"REPLACE INTO state VALUES ('ballast', zeroblob({4096 * await self.sql('PRAGMA freelist_count')}))"
        )
        await self.sql(f"PRAGMA max_page_count = {await self.sql('PRAGMA page_count')}")

    async def free_the_disk(self):
        await self.sql("PRAGMA max_page_count = 1000000000")
        await self.sql("DELETE FROM state WHERE key = 'ballast'")

    def inject(self, *frames):
        """As if the TNC had heard them."""
        for client in self.simulator.clients:
            client.write(b"".join(map(kiss.encode, frames)))

    async def submit(self, name, **arguments):
        return (await self.submit_plan(Order(name, arguments)))[0]

    async def submit_plan(self, *orders):
        return await self.parts.commander.queue.submit(self.tracked.settings, orders, "tester")

    def record(self, record):
        return self.parts.commander.history.find(record.id)

    async def finish(self, record, limit_s=600):
        await self.until(lambda: self.record(record).outcome, limit_s)
        return self.record(record)

    async def command(self, name, **arguments):
        return await self.finish(await self.submit(name, **arguments))

    def break_now(self, fault):
        self.craft.hardware.faults.append(parse_fault(fault))


@asynccontextmanager
async def scene(folder, *, faults=(), loss=0.0, seed=1, drift_ppm=40.0, start=None, has_mailbox=False, **sections):
    """It opens 100 s before a high pass, unless `start` is given."""
    port = free_port()
    tnc = {"url": f"tcp://127.0.0.1:{port}", "mode_ports": {"spread": 0, "narrow": 1}} | sections.pop("tnc", {})
    station = {"idle_interval_s": 300} | sections.pop("station", {})
    rotator_port = free_port()
    if "rotator" in sections:
        sections["rotator"] = {"url": f"tcp://127.0.0.1:{rotator_port}"} | sections["rotator"]
    path = write_station(folder, station=station, tnc=tnc, **sections)
    settings = load_settings(path)
    pansat = settings.satellites[0]
    if pansat.is_signed:
        generate_key(pansat.key_file)
    if start is None:
        [elements] = pansat.local_sets()
        after = START if elements.is_design else elements.epoch - 60
        start = first_high_pass(elements, settings.site, settings.horizon, after).aos - 100
    stage = Scene(path, SimulatedClock(start))
    stage.simulator = Simulator(
        settings,
        pansat,
        stage.clock,
        seed=seed,
        faults=[parse_fault(each) for each in faults],
        extra_loss=loss,
        drift_ppm=drift_ppm,
        has_mailbox=has_mailbox,
        on_event=lambda event: stage.log.append(event),
    )
    servers = [await stage.simulator.listen("127.0.0.1", port)]
    stage.tnc_server = servers[0]
    if settings.file.rotator:
        stage.rotator = SimulatedRotator(settings.file.rotator, stage.clock)
        servers.append(await asyncio.start_server(stage.rotator.serve, "127.0.0.1", rotator_port))
    await stage.start()
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(stage.clock.run()), group.create_task(stage.simulator.run())]
            yield stage
            assert not +stage.parts.supervisor.restarts, "a service failed"
            for task in tasks:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    finally:
        await stage.stop()
        for server in servers:
            server.close()
