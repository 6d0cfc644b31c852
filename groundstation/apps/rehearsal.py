"""A copy of the station that flies the simulator, for trying a procedure. It touches no device, broker or archive.

It runs as a process of its own, and ends when its standard input does.
"""

import asyncio
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

from groundstation.archive.elements import known_elements
from groundstation.base.children import module_command
from groundstation.base.clock import SimulatedClock
from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.messages.requests import Arm
from groundstation.mission.load import mission_path
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.omm import to_omm
from groundstation.orbit.passes import first_high_pass
from groundstation.settings.addresses import free_port, host_and_port
from groundstation.settings.keys import generate_key
from groundstation.settings.load import load_settings
from groundstation.settings.locate import FILE_NAME, REHEARSAL_VARIABLE
from groundstation.settings.model import Settings
from groundstation.settings.template import toml_value
from groundstation.simulator import FIRST_ORBIT_S
from groundstation.simulator.faults import parse_fault

_LEAD_S = 30.0
_READY = "ready"


@contextmanager
def rehearsing(real: Settings, satellite: str | None, faults: Sequence[str], seed: int) -> Iterator[Path]:
    """Start the copy, and yield its station file. This process and its children reach it, whatever file they name."""
    for each in faults:
        parse_fault(each)
    with tempfile.TemporaryDirectory(prefix="groundstation-rehearsal-") as folder:
        path = _write_copy(real, satellite, Path(folder))
        command = [*module_command(__name__), str(path), str(seed), *faults]
        # In a session of its own, so that Ctrl-C stops the script first.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as process:
            assert process.stdout is not None
            if (first_line := process.stdout.readline().strip()) != _READY:
                raise StationError(f"cannot rehearse: {first_line or 'the simulation did not start'}")
            os.environ[REHEARSAL_VARIABLE] = str(path)
            yield path


def _write_copy(real: Settings, name: str | None, folder: Path) -> Path:
    satellite, file = real.satellite(name, needs="commands"), real.file
    if not satellite.mission.rf_boards:
        raise StationError(
            f"cannot rehearse: the simulator is a PANSAT, and {satellite.name} is not. "
            "Fly your own stand-in instead, on a pass made by `groundstation elements rehearsal`"
        )
    entry = file.satellites[real.satellites.index(satellite)] if file.satellites else None
    copied = {"name", "callsign", "downlink_hz", "uplink_hz", "norad_id", "beacons", "modes"}
    own = entry.model_dump(include=copied, exclude_none=True) if entry else {}
    own["mission"] = str(mission_path((entry and entry.mission) or satellite.name, real.path.parent).absolute())
    sets = nearest_sets(known_elements(real.state_dir, satellite).sets, time.time()) if entry else []
    if sets and not sets[0].is_design:
        (folder / "elements.json").write_text(to_json([to_omm(sets[0])]), encoding="utf-8")
        own["elements"] = "elements.json"
    place = file.station.model_dump(exclude={"locator"})
    place |= {"state_dir": ".", "idle_interval_s": 60, "callsign": "REHRS1"}
    ports = {mode.name: port for port, mode in enumerate(satellite.mission.modes)}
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


async def _run(settings: Settings, seed: int, faults: Sequence[str]) -> None:
    from groundstation.daemon.daemon import running
    from groundstation.simulator.server import Simulator

    [satellite] = settings.satellites
    waits = 0
    aos = first_high_pass(satellite.local_sets()[0], settings.site, settings.horizon, time.time()).within(0, 0)[0]
    clock = SimulatedClock(aos - _LEAD_S - FIRST_ORBIT_S)
    simulator = Simulator(settings, satellite, clock, seed=seed, faults=[parse_fault(each) for each in faults])

    def on_waiting(has_begun: bool) -> None:
        nonlocal waits
        waits += 1 if has_begun else -1
        clock.speed = math.inf if waits else 1

    async with AsyncExitStack() as stack:
        assert settings.file.tnc
        stack.callback((await simulator.listen(*host_and_port(settings.file.tnc.url))).close)
        for task in map(asyncio.create_task, (clock.run(), simulator.run())):
            stack.callback(task.cancel)
        await clock.sleep(FIRST_ORBIT_S)
        clock.speed = 1
        daemon = await stack.enter_async_context(running(settings, clock))
        daemon.procedures.watch_waiting(on_waiting)
        await daemon.router.ask("rehearsal", Arm(settings.file.transmitter.max_armed_minutes))
        print(_READY, flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    try:
        asyncio.run(_run(load_settings(Path(sys.argv[1])), int(sys.argv[2]), sys.argv[3:]))
    except StationError as error:
        print(" ".join(str(error).split()), flush=True)
