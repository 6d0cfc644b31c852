"""`demo` and `simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import plain
from groundstation.base.times import iso
from groundstation.cli import context
from groundstation.cli.context import Faults, Json, Sat, Seed, number_option
from groundstation.cli.live import live_view
from groundstation.cli.output import note, report, say
from groundstation.protocol.waveform import MISSING_EXTRA, has_modem
from groundstation.settings.locate import find_station_file

_TRY = """Try from a second terminal:
  {0} status
  {0} rf set tx --amplifier 2 --oscillator 2 --controller B --wait
  {0} commands list
  {0} telemetry"""


def demo(
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep its files here. Otherwise each demo replaces the last.")
    ] = None,
    http_port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 9436, or any free port.")] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Of the embedded broker. Default: 1883, or any free port.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="Use this broker, not the embedded one.")] = None,
    remote_write: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Send on-board records to Prometheus; the demo then runs a week in the past."),
    ] = None,
    speed: Annotated[float, number_option(help="Times faster than life, during a pass.", low=0.1, high=1e6)] = 12,
    passes: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    signal: Annotated[
        bool, typer.Option("--signal", help="In real time, with PANSAT's own signal through our modem both ways.")
    ] = False,
    seed: Seed = 0,
    faults: Faults = None,
    as_json: Json = False,
) -> None:
    """Fly simulated passes of PANSAT, with nothing to set up."""
    import asyncio
    import shutil

    from groundstation.apps.demo import DemoOptions, run_demo
    from groundstation.daemon.daemon import Daemon
    from groundstation.simulator.faults import parse_fault

    if mqtt and mqtt_port is not None:
        raise StationError("give --mqtt-port for the embedded broker, or --mqtt for another, not both")

    if signal and not has_modem():
        raise StationError(MISSING_EXTRA)
    if signal:
        note("Preparing the modem, which takes up to a minute the first time.")
    pace = "in real time, through the modem" if signal else f"at {speed:g} times real speed"

    async def show(daemon: Daemon) -> None:
        settings = daemon.parts.context.settings
        assert settings.file.http and settings.file.mqtt
        goes_by_name = shutil.which("groundstation") or sys.argv[0].endswith(".py")
        program = "groundstation" if goes_by_name else str(Path(sys.argv[0]).absolute())
        if find_station_file() != settings.path.resolve():
            program += f" --config {settings.path}"
        (note if as_json else say)(
            f"SIMULATION {pace}. Nothing is transmitted. Ctrl-C stops it.",
            "It arms itself for each pass, and sends a command in each until you send one.",
            f"Status page  http://{settings.file.http.listen}/",
            f"Metrics      http://{settings.file.http.listen}/metrics",
            "MQTT         {}:{}, topics groundstation/demo/#".format(*settings.file.mqtt.address),
            *_TRY.format(program).splitlines(),
            "",
        )
        if as_json:
            await asyncio.Event().wait()
        with live_view() as view:
            try:
                while True:
                    await asyncio.sleep(0.25 if sys.stdout.isatty() else 3)
                    view(daemon.status(), "")
            finally:
                view(daemon.status(), "")

    parsed = [parse_fault(each) for each in faults or []]
    options = DemoOptions(state_dir, http_port, mqtt_port, mqtt, remote_write, speed, passes, seed, parsed, signal)
    summary = asyncio.run(run_demo(options, lambda daemon: asyncio.create_task(show(daemon))))
    counts = (f"{name.replace('_', ' ').capitalize()}: {count}" for name, count in plain(summary).items())
    report(as_json, summary, ["", *counts])


def simulate(
    satellite: Sat = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Default: the port of the station file's TNC, on 127.0.0.1.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Answer through this KISS TNC instead, as over a second modem."),
    ] = None,
    seed: Seed = 0,
    faults: Faults = None,
    loss: Annotated[float, number_option(help="Share of frames lost on top of the link's own.", low=0, high=1)] = 0.0,
) -> None:
    """Be a PANSAT and its TNC, on a KISS TCP port. It logs what it hears and does."""
    import asyncio

    from groundstation.base.clock import Clock
    from groundstation.daemon.process import catch_signals
    from groundstation.settings.addresses import host_and_port
    from groundstation.settings.keys import generate_key
    from groundstation.simulator.faults import parse_fault
    from groundstation.simulator.interface import SpacecraftEvent
    from groundstation.simulator.server import Simulator, UplinkFrame

    settings = context.settings()
    chosen = settings.satellite(satellite, needs="rf_boards")
    tnc = settings.file.tnc
    own_port = host_and_port(tnc.url)[1] if tnc and tnc.url.lower().startswith("tcp") else 8001
    try:
        address = host_and_port(connect or listen or f"127.0.0.1:{own_port}")
    except ValueError as error:
        raise StationError(f"{connect or listen}: {error}") from None
    if chosen.is_signed and not chosen.key_file.exists():
        generate_key(chosen.key_file)
        note(f"Made a key for the simulator and the daemon to share: {chosen.key_file}")

    clock = Clock()
    names = {command.opcode: name for name, command in chosen.mission.commands.items()}

    def log_event(event: UplinkFrame | SpacecraftEvent) -> None:
        if isinstance(event, SpacecraftEvent):
            name = names.get(event.payload[:1], "")
            print(iso(clock.now()), event.what, event.counter or "", name, event.payload.hex(), flush=True)
        elif event.fate != "heard":
            print(iso(clock.now()), "uplink", event.fate, flush=True)

    async def fly() -> None:
        signals = catch_signals()
        parsed = [parse_fault(each) for each in faults or []]
        simulator = Simulator(settings, chosen, clock, seed=seed, faults=parsed, extra_loss=loss, on_event=log_event)
        serving = simulator.attach(*address) if connect else (await simulator.listen(*address)).serve_forever()
        note("Simulating {} on {}:{}. It answers only above the horizon; see `passes`.".format(chosen.name, *address))
        tasks = [asyncio.create_task(each) for each in (serving, simulator.run(), signals.get())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        simulator.hang_up()
        done.pop().result()

    asyncio.run(fly())
