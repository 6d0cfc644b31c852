"""`demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import plain
from groundstation.cli.context import Behaviour, Faults, Json, Seed, SimulatedMission, Values, number_option
from groundstation.cli.getting_started.common import Broker, HttpPort, MqttPort, address_lines, one_broker, program_for
from groundstation.cli.live import live_view
from groundstation.cli.output import note, report, say, warn
from groundstation.protocol.waveform import MISSING_EXTRA, has_modem

_SET_PATH = "rf set tx --amplifier 2 --oscillator 2 --controller B --wait"


def demo(
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep its files here. Otherwise each demo replaces the last.")
    ] = None,
    http_port: HttpPort = None,
    mqtt_port: MqttPort = None,
    mqtt: Broker = None,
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
    mission: SimulatedMission = None,
    values: Values = None,
    behaviour: Behaviour = None,
    as_json: Json = False,
) -> None:
    """Fly simulated passes of PANSAT or of any mission, with nothing to set up."""
    import asyncio

    from groundstation.apps.demo import DemoOptions, run_demo
    from groundstation.daemon.daemon import Daemon
    from groundstation.mission.load import load_mission
    from groundstation.operations.commanding.advice import example_order
    from groundstation.simulator.faults import parse_all

    one_broker(mqtt, mqtt_port)
    loaded = load_mission(mission := mission or "pansat")
    if signal and not has_modem():
        raise StationError(MISSING_EXTRA)
    if signal:
        note("Preparing the modem, which takes up to a minute the first time.")
    pace = "in real time, through the modem" if signal else f"at {speed:g} times real speed"

    async def show(daemon: Daemon) -> None:
        settings = daemon.parts.context.settings
        first = example_order(loaded)
        command = _SET_PATH if loaded.rf_boards else f"commands send {first.name} --wait" if first else "events"
        (note if as_json else say)(
            f"SIMULATION {pace}. Nothing is transmitted. Ctrl-C stops it.",
            "It arms itself for each pass"
            + (", and sends a command in each until you send one." if first or loaded.rf_boards else "."),
            *address_lines(settings),
            "Try from a second terminal:",
            *(f"  {program_for(settings)} {each}" for each in ("status", command, "commands list", "telemetry")),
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

    parsed = parse_all(loaded, faults or [], values or [])
    options = DemoOptions(
        state_dir, http_port, mqtt_port, mqtt, remote_write, speed, passes, seed, parsed, signal, mission, behaviour
    )
    summary = asyncio.run(run_demo(options, lambda daemon: asyncio.create_task(show(daemon)), warn))
    counts = (f"{name.replace('_', ' ').capitalize()}: {count}" for name, count in plain(summary).items())
    report(as_json, summary, ["", *counts])
