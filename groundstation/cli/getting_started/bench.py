"""`bench`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from groundstation.cli.getting_started.common import Broker, HttpPort, MqttPort, address_lines, one_broker, program_for
from groundstation.cli.live import live_view
from groundstation.cli.output import say


def bench(
    mission: Annotated[str, typer.Argument(metavar="MISSION", help="A mission file, or a bundled mission's name.")],
    url: Annotated[
        str,
        typer.Option(
            metavar="URL",
            help="tcp://HOST:PORT, tcp-listen://HOST:PORT, udp://HOST:PORT?send_to=HOST:PORT "
            "or serial:///dev/ttyUSB0?baud=115200.",
        ),
    ],
    framing: Annotated[
        str | None, typer.Option(metavar="NAME", help="kiss, datagram, ccsds, fprime or tm. Default: the mission's.")
    ] = None,
    armed: Annotated[bool, typer.Option("--armed", help="Begin armed, for twelve hours.")] = False,
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For its station file and archive. Default: one for each mission."),
    ] = None,
    http_port: HttpPort = None,
    mqtt_port: MqttPort = None,
    mqtt: Broker = None,
    key_file: Annotated[Path | None, typer.Option(metavar="FILE", help="The key that signs its commands.")] = None,
    plugin: Annotated[Path | None, typer.Option(metavar="FILE.py", help="A plug-in that seals its commands.")] = None,
    callsign: Annotated[
        str, typer.Option(help="The station's own, for a board that looks at it, or for mail.")
    ] = "N0CALL",
) -> None:
    """Run the station for a board on a cable, with no orbit, position or callsign."""
    import asyncio

    from groundstation.apps.bench import BenchOptions, prepare, run_bench
    from groundstation.cli.migrating import migrate_if_needed
    from groundstation.daemon.daemon import Daemon
    from groundstation.operations.commanding.advice import example_order
    from groundstation.protocol.link_framings.table import LINK_FRAMINGS

    one_broker(mqtt, mqtt_port)
    settings = prepare(
        BenchOptions(mission, url, framing, state_dir, http_port, mqtt_port, mqtt, key_file, plugin, callsign)
    )
    migrate_if_needed(settings.state_dir)
    [satellite], [channel] = settings.satellites, settings.channels
    assert channel.tnc
    title = LINK_FRAMINGS[settings.link_format(channel, channel.tnc).name].title

    async def show(daemon: Daemon) -> None:
        first = example_order(satellite.mission)
        command = f"commands send {first.name} --wait" if first else "commands catalog"
        tries = ["status", "events --follow", *([] if armed else ["arm"]), command]
        say(
            f"WIRED: {satellite.name} on {url}, as {title}. Ctrl-C stops it.",
            f"Station file {settings.path}",
            *address_lines(settings),
            "Try from a second terminal:",
            *(f"  {program_for(settings)} {each}" for each in tries[: None if satellite.mission.commands else 2]),
            "",
        )
        sys.stdout.flush()
        if sys.stdout.isatty():
            with live_view() as view:
                while True:
                    view(daemon.status(), "")
                    await asyncio.sleep(0.5)

    log_file = settings.state_dir / "bench.log" if sys.stdout.isatty() else None
    asyncio.run(run_bench(settings, armed, lambda daemon: asyncio.create_task(show(daemon)), log_file))
