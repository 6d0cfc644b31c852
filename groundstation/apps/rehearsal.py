"""A copy of the station that flies the simulator, for trying a procedure. It touches no device, broker or archive.

It runs as a process of its own, and ends when its standard input does.
"""

import asyncio
import json
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

from groundstation.archive.elements import known_elements
from groundstation.base.children import module_command
from groundstation.base.clock import SimulatedClock
from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.text import printable
from groundstation.messages.requests import Arm
from groundstation.mission.load import mission_path
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.omm import to_omm
from groundstation.orbit.passes import first_high_pass
from groundstation.settings.addresses import free_port, host_and_port
from groundstation.settings.keys import generate_key
from groundstation.settings.load import as_overridden, load_settings
from groundstation.settings.locate import FILE_NAME, REHEARSAL_VARIABLE
from groundstation.settings.model import Settings
from groundstation.settings.sections import SatelliteEntry
from groundstation.settings.template import toml_value
from groundstation.simulator import FIRST_ORBIT_S
from groundstation.simulator.faults import is_for_pansat, parse_all
from groundstation.simulator.stand_ins import stand_ins

_LEAD_S = 30.0
_READY = "ready"


@dataclass(frozen=True)
class RehearsalOptions:
    """What is simulated. The faults and the values are as they were typed."""

    seed: int = 0
    faults: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    behaviour: str | None = None
    mission: str | None = None
    """A mission to fly in place of the station file's satellites."""


@contextmanager
def rehearsing(real: Settings, satellite: str | None, options: RehearsalOptions) -> Iterator[Path]:
    """Start the copy, and yield its station file. This process and its children reach it, whatever file they name."""
    with tempfile.TemporaryDirectory(prefix="groundstation-rehearsal-") as folder:
        path = _write_copy(real, satellite, options.mission, Path(folder))
        command = [*module_command(__name__), str(path), to_json(options)]
        # In a session of its own, so that Ctrl-C stops the script first.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            assert process.stdout is not None
            if (first_line := process.stdout.readline().strip()) != _READY:
                raise StationError(f"cannot rehearse: {first_line or 'the simulation did not start'}")
            os.environ[REHEARSAL_VARIABLE] = str(path)
            yield path


def _write_copy(real: Settings, name: str | None, mission_name: str | None, folder: Path) -> Path:
    file = real.file
    own: dict[str, object] = {"mission": str(mission_path(mission_name).absolute())} if mission_name else {}
    if not mission_name:
        has_commands = any(each.mission.commands for each in real.satellites)
        satellite = real.satellite(name, needs="commands" if has_commands and not name else "packets")
        entry = file.satellites[real.satellites.index(satellite)] if file.satellites else None
        copied = {"name", "callsign", "downlink_hz", "uplink_hz", "norad_id", "beacons", "design_orbit", "modes"}
        own = entry.model_dump(include=copied, exclude_none=True, exclude_unset=True) if entry else {}
        own["mission"] = str(mission_path((entry and entry.mission) or satellite.name, real.path.parent).absolute())
        sets = nearest_sets(known_elements(real.state_dir, satellite).sets, time.time()) if entry else []
        if sets and not sets[0].is_design:
            (folder / "elements.json").write_text(to_json([to_omm(sets[0])]), encoding="utf-8")
            own["elements"] = "elements.json"
    mission = as_overridden(SatelliteEntry.model_validate(own), folder)
    own = stand_ins(mission, has_elements="elements" in own) | own
    place = file.station.model_dump(exclude={"locator"})
    place |= {"state_dir": ".", "idle_interval_s": 60, "callsign": "REHRS1"}
    ports = {mode.name: port for port, mode in enumerate(mission.modes[:16])}
    tables: dict[str, dict[str, object]] = {
        "station": place,
        "tnc": {"url": f"tcp://127.0.0.1:{free_port(None)}", "mode_ports": ports},
        "archive": {"html_reports": False},
        **file.model_dump(include={"elements", "ground", "transmitter", "policy", "mail"}, exclude_none=True),
    }
    lines = (
        f"[{key}]\n" + "".join(f"{k} = {toml_value(v)}\n" for k, v in keys.items()) for key, keys in tables.items()
    )
    (path := folder / FILE_NAME).write_text(f"satellites = {toml_value([own])}\n" + "".join(lines), encoding="utf-8")
    generate_key(load_settings(path).satellites[0].key_file)
    return path


async def _run(settings: Settings, options: RehearsalOptions) -> None:
    from groundstation.daemon.daemon import running
    from groundstation.simulator.server import Simulator

    [satellite] = settings.satellites
    waits = 0
    aos = first_high_pass(satellite.local_sets()[0], settings.site, settings.horizon, time.time()).within(0, 0)[0]
    faults = parse_all(satellite.mission, options.faults, options.values)
    behaviour = Path(options.behaviour) if options.behaviour else None
    before_s = FIRST_ORBIT_S if is_for_pansat(satellite.mission, faults, behaviour) else 0.0
    clock = SimulatedClock(aos - _LEAD_S - before_s)
    simulator = Simulator(settings, satellite, clock, seed=options.seed, faults=faults, behaviour=behaviour)
    for line in simulator.warnings:
        print(f"warning: {printable(line)}", file=sys.stderr)

    def on_waiting(has_begun: bool) -> None:
        nonlocal waits
        waits += 1 if has_begun else -1
        clock.speed = math.inf if waits else 1

    async with AsyncExitStack() as stack:
        assert settings.file.tnc
        stack.callback((await simulator.listen(*host_and_port(settings.file.tnc.url))).close)
        ticking, flying = map(asyncio.create_task, (clock.run(), simulator.run()))
        stack.callback(ticking.cancel)
        stack.callback(flying.cancel)
        flying.add_done_callback(_end_on_error)
        await clock.sleep(before_s)
        clock.speed = 1
        daemon = await stack.enter_async_context(running(settings, clock))
        daemon.procedures.watch_waiting(on_waiting)
        await daemon.router.ask("rehearsal", Arm(settings.file.transmitter.max_armed_minutes))
        print(_READY, file=sys.__stdout__, flush=True)
        await asyncio.to_thread(sys.stdin.read)


def _end_on_error(flying: "asyncio.Task[None]") -> None:
    """End the rehearsal if the behaviour file fails. The procedure then loses its daemon, and fails too."""
    if not flying.cancelled() and (error := flying.exception()):
        print(f"error: {printable(str(error))}", file=sys.stderr, flush=True)
        os._exit(1)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    try:
        # Standard output tells the parent how the start went, so a behaviour's own prints must go elsewhere.
        with redirect_stdout(sys.stderr):
            asyncio.run(_run(load_settings(Path(sys.argv[1])), RehearsalOptions(**json.loads(sys.argv[2]))))
    except StationError as error:
        print(" ".join(str(error).split()), flush=True)
