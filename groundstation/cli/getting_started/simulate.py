"""`simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.times import iso
from groundstation.cli import context
from groundstation.cli.context import Behaviour, Faults, Sat, Seed, SimulatedMission, Values, number_option
from groundstation.cli.output import note, warn

if TYPE_CHECKING:
    from groundstation.settings.model import SatelliteSettings, Settings


def simulate(
    satellite: Sat = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Default: the port of the station file's TNC, on 127.0.0.1.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Connect to this instead: a second modem's TNC, or a bench that listens."
        ),
    ] = None,
    seed: Seed = 0,
    faults: Faults = None,
    loss: Annotated[float, number_option(help="Share of frames lost on top of the link's own.", low=0, high=1)] = 0.0,
    mission: SimulatedMission = None,
    values: Values = None,
    behaviour: Behaviour = None,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --mission: the key of its commands.")
    ] = None,
) -> None:
    """Be a satellite and its TNC, or a board on a cable, on a TCP port. It logs what it hears and does."""
    import asyncio

    from groundstation.base.clock import Clock
    from groundstation.daemon.process import catch_signals
    from groundstation.settings.addresses import host_and_port
    from groundstation.settings.keys import generate_key
    from groundstation.simulator.faults import parse_all
    from groundstation.simulator.interface import SpacecraftEvent
    from groundstation.simulator.server import Simulator, UplinkFrame

    settings, chosen = _chosen(satellite, mission, key_file)
    tnc = settings.file.tnc
    own_port = host_and_port(tnc.url)[1] if tnc and tnc.url.lower().startswith("tcp") else 8001
    if tnc and tnc.url.lower().startswith("tcp-listen") and not listen:
        connect = connect or f"127.0.0.1:{own_port}"
    try:
        address = host_and_port(connect or listen or f"127.0.0.1:{own_port}")
    except ValueError as error:
        raise StationError(f"{connect or listen}: {error}") from None
    parsed = parse_all(chosen.mission, faults or [], values or [])
    if chosen.is_signed and not chosen.key_file.exists():
        generate_key(chosen.key_file)
        note(f"Made a key for the simulator and the daemon to share: {chosen.key_file}")

    clock = Clock()
    names = {command.opcode: name for name, command in chosen.mission.commands.items() if chosen.mission.rf_boards}

    def log_event(event: UplinkFrame | SpacecraftEvent) -> None:
        if isinstance(event, SpacecraftEvent):
            name = event.command or names.get(event.payload[:1], "")
            print(iso(clock.now()), event.what, event.counter or "", name, event.payload.hex(), flush=True)
        elif event.fate != "heard":
            print(iso(clock.now()), "uplink", event.fate, flush=True)

    async def fly() -> None:
        signals = catch_signals()
        simulator = Simulator(
            settings, chosen, clock, seed=seed, faults=parsed, extra_loss=loss, behaviour=behaviour, on_event=log_event
        )
        warn(*simulator.warnings)
        serving = simulator.attach(*address) if connect else (await simulator.listen(*address)).serve_forever()
        reach = "It is a board on a cable" if chosen.is_wired else "It answers only above the horizon; see `passes`"
        note("Simulating {} on {}:{}. {}.".format(chosen.name, *address, reach))
        tasks = [asyncio.create_task(each) for each in (serving, simulator.run(), signals.get())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        simulator.hang_up()
        done.pop().result()

    asyncio.run(fly())


def _chosen(satellite: str | None, mission: str | None, key_file: Path | None) -> "tuple[Settings, SatelliteSettings]":
    """Return the satellite to simulate. A mission that the station file lacks is a board on a cable."""
    from groundstation.mission.load import load_mission, mission_path
    from groundstation.settings.load import settings_on_a_wire
    from groundstation.settings.sections import SatelliteEntry

    if mission is None:
        settings = context.settings()
        own = [each.name for each in settings.satellites if each.mission.rf_boards]
        return settings, settings.satellite(satellite or (own[0] if len(own) == 1 else None), needs="packets")
    name = satellite or load_mission(mission).name
    if context.has_station() and not key_file and (found := (settings := context.settings()).find(name)):
        return settings, found
    entry = SatelliteEntry(mission=str(mission_path(mission).absolute()), key_file=str(key_file) if key_file else None)
    settings = settings_on_a_wire(entry)
    return settings, settings.satellites[0]
