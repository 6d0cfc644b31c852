"""Runs the daemon, the simulator and a broker on one clock, which is fast unless the demo has a real signal."""

import asyncio
import logging
import math
import os
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from time import time as host_time

from groundstation.apps.own_station import discoverable, station_file_in
from groundstation.archive.archive import Archive
from groundstation.archive.ownership import sole_owner
from groundstation.archive.samples import Sample
from groundstation.base.clock import ShiftedClock, SimulatedClock
from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.times import DAY_S, Instant
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.daemon import Daemon, running
from groundstation.daemon.logs import logging_to
from groundstation.daemon.process import catch_signals, handle_signals
from groundstation.messages.commands import STATION, CommandRecord, CommandStage
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import AddToMail, BeginMail
from groundstation.messages.requests import Arm
from groundstation.mission.load import bundled_missions, load_mission, mission_path
from groundstation.mission.primitives.types import CELSIUS
from groundstation.operations.commanding.advice import example_order
from groundstation.orbit.passes import first_high_pass
from groundstation.pansat.checkout import set_path
from groundstation.rf.boards.names import path_in
from groundstation.rf.boards.states import PRIMARY_PATHS
from groundstation.settings.addresses import free_port, host_and_port
from groundstation.settings.keys import generate_key
from groundstation.settings.load import load_settings
from groundstation.settings.locate import demo_folder
from groundstation.settings.model import Settings
from groundstation.settings.template import toml_value
from groundstation.simulator import FIRST_ORBIT_S
from groundstation.simulator.faults import Fault, is_for_pansat
from groundstation.simulator.rotator import SimulatedRotator
from groundstation.simulator.server import Simulator
from groundstation.simulator.stand_ins import stand_ins

OPERATOR = "demo"
_MARK = "# Written by `groundstation demo`, and written again each time. This is a simulation."
_LEAD_S = 45.0
_STANDSTILL = 1e-9
_STATION_FILE = """{mark}
format = 1

[station]
name = "demo"
callsign = "DEMO1"
latitude_deg = 36.595
longitude_deg = -121.875
altitude_m = 20
state_dir = "."
idle_interval_s = {idle_interval_s}

[[satellites]]
{satellite}

{channel}

[rotator]
url = "tcp://127.0.0.1:{rotator_port}"
elevation_range_deg = [0, 180]
slew_deg_s = {slew_deg_s}

[mqtt]
url = {mqtt_url}
embedded = {embedded}

[http]
listen = "127.0.0.1:{http_port}"
"""
_TNC = """[tnc]
url = "tcp://127.0.0.1:{port}"
mode_ports = {mode_ports}"""
_MODEM = """[modem]
input = "rtl_tcp://127.0.0.1:{port}"
sample_rate = 2400000
output = "uplink.cs16"
output_rate = 2400000
output_format = "cs16"
tx_delay_ms = 0"""


@dataclass(frozen=True)
class DemoOptions:
    """The options of `groundstation demo`."""

    state_dir: Path | None = None
    http_port: int | None = None
    mqtt_port: int | None = None
    mqtt_url: str | None = None
    remote_write_url: str | None = None
    speed: float = 12.0
    passes: int | None = None
    seed: int = 0
    faults: Sequence[Fault] = ()
    has_signal: bool = False
    mission: str = "pansat"
    behaviour: Path | None = None


@dataclass
class DemoSummary:
    """What a demo achieved, which it prints on ending."""

    passes: int = 0
    frames_received: int = 0
    commands_confirmed: int = 0
    temperature_samples: int = 0
    mail_sent: int = 0
    mail_received: int = 0


def _prepare(options: DemoOptions) -> tuple[Settings, float]:
    """Write the station file. Return its settings, and the time from which the demo may look for a pass."""
    folder = (options.state_dir or demo_folder()).absolute()
    path = station_file_in(folder, _MARK, "demo")
    mission = load_mission(mission_file := mission_path(options.mission).absolute())
    entry = {"mission": options.mission if options.mission in bundled_missions() else str(mission_file)} | stand_ins(
        mission
    )
    mode_ports = toml_value({mode.name: port for port, mode in enumerate(mission.modes[:16])})
    with sole_owner(folder):
        text = _STATION_FILE.format(
            mark=_MARK,
            satellite="\n".join(f"{key} = {toml_value(value)}" for key, value in entry.items()),
            channel=(_MODEM if options.has_signal else _TNC).format(port=free_port(None), mode_ports=mode_ports),
            slew_deg_s=12 if options.has_signal else 6,  # Then it is in place after a short wait for AOS.
            idle_interval_s=1 if options.has_signal else 20,
            rotator_port=free_port(None),
            mqtt_url=to_json(options.mqtt_url or f"mqtt://127.0.0.1:{free_port(options.mqtt_port, 1883)}"),
            embedded=to_json(options.mqtt_url is None),
            http_port=free_port(options.http_port, 9436),
        )
        if options.remote_write_url:
            text += f"\n[prometheus]\nremote_write_url = {to_json(options.remote_write_url)}\n"
        path.write_text(text, encoding="utf-8")
        settings = load_settings(path)
        if not settings.satellites[0].key_file.exists():
            generate_key(settings.satellites[0].key_file)
        if options.state_dir is None:
            for stale in [*folder.glob("archive.sqlite*"), *folder.glob("reports/pass-*.html")]:
                stale.unlink()
        with closing(Archive(folder)) as archive:
            earlier = archive.log.passes()
    # Prometheus takes no samples from the future, so a demo that writes to it runs in the past.
    start = host_time() - (7 * DAY_S if options.remote_write_url else 0)
    return settings, max([start, *(each.los + FIRST_ORBIT_S for each in earlier)])


async def run_demo(
    options: DemoOptions, show: Callable[[Daemon], "asyncio.Future[None]"], warn: Callable[[str], None]
) -> DemoSummary:
    """Run the demo, and return its summary. `show` starts the display once the daemon runs."""
    settings, earliest = _prepare(options)
    signals, summary = catch_signals(), DemoSummary()
    satellite = settings.satellites[0]
    aos, _ = first_high_pass(
        satellite.local_sets()[0], settings.site, settings.horizon, earliest + FIRST_ORBIT_S
    ).within(0, 0)
    is_pansat = is_for_pansat(satellite.mission, options.faults, options.behaviour)
    if options.has_signal and not is_pansat:
        raise StationError("--signal is only for PANSAT, with its own faults")
    # PANSAT flies one orbit first, so that it has records to download.
    start = aos - _LEAD_S - (FIRST_ORBIT_S if is_pansat else 0)
    clock = ShiftedClock(start) if options.has_signal else SimulatedClock(start)
    assert settings.file.rotator
    rotator = SimulatedRotator(settings.file.rotator, clock)

    def count(events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Sample):
                summary.temperature_samples += sum(satellite.mission.units[name] == CELSIUS for name in event.values)
            elif isinstance(event, MailItem):
                summary.mail_sent += event.state == "sent"
                summary.mail_received += event.state == "received" and not event.is_read

    async with AsyncExitStack() as stack:
        log_file = logging.FileHandler(settings.state_dir / "demo.log", "w", encoding="utf-8")
        stack.enter_context(logging_to(settings.file.log, log_file))
        rotator_server = await asyncio.start_server(rotator.serve, *host_and_port(settings.file.rotator.url))
        stack.callback(rotator_server.close)
        if isinstance(clock, SimulatedClock):
            tasks = await _start_with_tnc(stack, settings, clock, options, aos - _LEAD_S, warn)
        else:
            tasks = await _start_with_signal(stack, settings, clock, options, rotator)
        async with running(settings, clock) as daemon, discoverable(settings.path):
            daemon.parts.context.publisher.subscribe(count)
            own = [
                show(daemon),
                asyncio.create_task(_operate(daemon, clock, options, is_pansat)),
                asyncio.create_task(handle_signals(signals, daemon)),
            ]
            try:
                done, _ = await asyncio.wait([*tasks, *own], return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                await _cancel_all(own)
            counts = daemon.overview.counts().satellites[satellite.name]
            summary.passes, summary.commands_confirmed = counts.passes, counts.commands_ended[CommandStage.CONFIRMED]
    summary.frames_received = daemon.parts.live.of(satellite.name).frames
    return summary


async def _start_with_tnc(
    stack: AsyncExitStack,
    settings: Settings,
    clock: SimulatedClock,
    options: DemoOptions,
    until: Instant,
    warn: Callable[[str], None],
) -> list[asyncio.Future[None]]:
    assert settings.file.tnc
    simulator = Simulator(
        settings, settings.satellites[0], clock, seed=options.seed, faults=options.faults, behaviour=options.behaviour
    )
    for line in simulator.warnings:
        warn(line)
    _leave_a_message(simulator, settings, clock.now())
    server = await simulator.listen(*host_and_port(settings.file.tnc.url))
    tasks: list[asyncio.Future[None]] = [asyncio.create_task(clock.run()), asyncio.create_task(simulator.run())]
    stack.push_async_callback(_cancel_all, tasks)
    stack.callback(server.close)
    await clock.sleep(until - clock.now())
    clock.speed = _STANDSTILL
    return tasks


async def _start_with_signal(
    stack: AsyncExitStack, settings: Settings, clock: ShiftedClock, options: DemoOptions, rotator: SimulatedRotator
) -> list[asyncio.Future[None]]:
    from groundstation.simulator.dongle import SimulatedDongle
    from groundstation.simulator.signal import SignalSimulator

    modem = settings.file.modem
    ends = clock.now() + FIRST_ORBIT_S
    assert modem and modem.output
    simulator = SignalSimulator(settings, settings.satellites[0], clock, seed=options.seed, faults=options.faults)
    simulator.antenna = rotator.position
    _leave_a_message(simulator, settings, clock.now())
    await asyncio.to_thread(simulator.warm_up)
    uplink = settings.resolve(modem.output)
    uplink.unlink(missing_ok=True)
    os.mkfifo(uplink)
    dongle = stack.enter_context(closing(SimulatedDongle(*modem.input_address)))
    clock.skip(ends - clock.now())
    tasks: list[asyncio.Future[None]] = [
        asyncio.create_task(simulator.run()),
        asyncio.create_task(simulator.serve_signal(dongle, uplink)),
    ]
    stack.push_async_callback(_cancel_all, tasks)
    return tasks


def _leave_a_message(simulator: Simulator, settings: Settings, now: float) -> None:
    if simulator.mailbox is None:
        return
    text = b"This message waited on board for your pass.\nAnswer with: groundstation mail send DEMO2 --text Hello\n"
    simulator.mailbox.post("DEMO2", settings.file.station.callsign, "Greetings from another station", text, now)


async def _cancel_all(tasks: list[asyncio.Future[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def _operate(daemon: Daemon, clock: SimulatedClock | ShiftedClock, options: DemoOptions, is_pansat: bool) -> None:
    """Act as an operator, and hurry through the hours between passes. Stop commanding once a real one begins."""
    parts, tracking = daemon.parts, daemon.parts.tracker.snapshot
    [satellite] = parts.context.settings.satellites
    operators = {OPERATOR, STATION}

    def note_operators(events: Sequence[Event]) -> None:
        operators.update(each.operator for each in events if isinstance(each, CommandRecord))

    parts.context.publisher.subscribe(note_operators)
    for _ in range(40):
        if not daemon.status().links["mqtt"].up:
            await asyncio.sleep(0.05)
    if satellite.mission.mailbox:
        draft = await daemon.router.ask(OPERATOR, BeginMail(["DEMO2"], "Our pass report"))
        text = b"All temperatures are within their limits.\n" * 100
        await daemon.router.ask(OPERATOR, AddToMail(draft.id, text.hex(), True))
    while tracking().satellites[satellite.name].passes_ended != options.passes:
        _set_speed(clock, math.inf)
        while not (found := tracking().next_slot()) or found[1].start - clock.now() > _LEAD_S + 1:
            wait_s = min(found[1].start - clock.now() - _LEAD_S, 600) if found else 600
            if isinstance(clock, ShiftedClock):
                clock.skip(wait_s)
            await clock.sleep(wait_s if isinstance(clock, SimulatedClock) else 0.1)
        _set_speed(clock, options.speed)
        if not parts.context.arming.disarmed_by:
            await daemon.router.ask(OPERATOR, Arm(30))
        await clock.sleep(found[1].start - clock.now() + min(45, (found[1].end - found[1].start) / 4))
        is_on_spare = path_in(parts.live.of(satellite.name).values(), "rx") == PRIMARY_PATHS[1]
        is_alone = operators == {OPERATOR, STATION} and not daemon.procedures.under_way
        order = set_path("rx", PRIMARY_PATHS[not is_on_spare]) if is_pansat else example_order(satellite.mission)
        if order and is_alone and found[1].end - clock.now() > 60:
            await parts.commander.queue.submit(satellite, [order], OPERATOR)
        await clock.sleep(found[1].end - clock.now() + 5)
    _set_speed(clock, _STANDSTILL)


def _set_speed(clock: SimulatedClock | ShiftedClock, speed: float) -> None:
    """Set the speed of a simulated clock. The clock of a real signal always keeps real time."""
    if isinstance(clock, SimulatedClock):
        clock.speed = speed
