"""Runs the daemon for a board on a cable, with a station file that it writes itself."""

import asyncio
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from groundstation.apps.own_station import discoverable, station_file_in
from groundstation.archive.ownership import sole_owner
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.unix_socket import user_name
from groundstation.daemon.daemon import Daemon, running
from groundstation.daemon.logs import logging_to
from groundstation.daemon.process import catch_signals, handle_signals, settle_memory
from groundstation.messages.requests import Arm
from groundstation.mission.load import load_mission, mission_path
from groundstation.protocol.space_packets import MAX_PACKET_BYTES
from groundstation.settings.addresses import free_port
from groundstation.settings.air_devices import air_device_for
from groundstation.settings.load import load_settings
from groundstation.settings.locate import bench_folder
from groundstation.settings.model import Settings
from groundstation.settings.template import toml_value

_MARK = "# Written by `groundstation bench`, and written again each time. This is a board on a cable."
_STATION_FILE = """{mark}
format = 1

[station]
name = "bench"
callsign = {callsign}
latitude_deg = 0
longitude_deg = 0
state_dir = "."

[[satellites]]
{satellite}

[tnc]
{tnc}

[mqtt]
url = {mqtt_url}
embedded = {embedded}

[http]
listen = "127.0.0.1:{http_port}"
"""


@dataclass(frozen=True)
class BenchOptions:
    """The options of `groundstation bench`."""

    mission: str
    url: str
    framing: str | None = None
    state_dir: Path | None = None
    http_port: int | None = None
    mqtt_port: int | None = None
    mqtt_url: str | None = None
    key_file: Path | None = None
    plugin: Path | None = None
    callsign: str = "N0CALL"


def prepare(options: BenchOptions) -> Settings:
    """Write the bench's station file, and return its settings."""
    mission_file = mission_path(options.mission).absolute()
    mission = load_mission(mission_file)
    try:
        air_device_for(options.url)
    except ValueError as error:
        raise StationError(f"--url: {error}") from None
    path = station_file_in((options.state_dir or bench_folder(mission.name)).absolute(), _MARK, "bench")
    files = {"mission": mission_file, "key_file": options.key_file, "plugin": options.plugin}
    tnc = {"url": options.url, "wired": True, "framing": options.framing}
    tnc |= {"reply_allowance_s": 0.5, "max_frame_bytes": MAX_PACKET_BYTES}
    with sole_owner(path.parent):
        text = _STATION_FILE.format(
            mark=_MARK,
            callsign=toml_value(options.callsign),
            satellite="\n".join(f"{key} = {toml_value(str(each.absolute()))}" for key, each in files.items() if each),
            tnc="\n".join(f"{key} = {toml_value(each)}" for key, each in tnc.items() if each),
            mqtt_url=to_json(options.mqtt_url or f"mqtt://127.0.0.1:{free_port(options.mqtt_port, 1883)}"),
            embedded=to_json(options.mqtt_url is None),
            http_port=free_port(options.http_port, 9436),
        )
        path.write_text(text, encoding="utf-8")
    return load_settings(path)


async def run_bench(
    settings: Settings, is_armed: bool, show: Callable[[Daemon], "asyncio.Future[None]"], log_file: Path | None
) -> None:
    """Run the daemon until it is stopped. `show` starts the display. Without `log_file`, the log is standard error."""
    signals = catch_signals()
    with logging_to(settings.file.log, logging.FileHandler(log_file, encoding="utf-8") if log_file else None):
        async with running(settings, Clock()) as daemon, discoverable(settings.path):
            if is_armed:
                await daemon.router.ask(user_name(os.getuid()), Arm(settings.file.transmitter.max_armed_minutes))
            settle_memory()
            display = show(daemon)
            try:
                await handle_signals(signals, daemon)
            finally:
                display.cancel()
                await asyncio.gather(display, return_exceptions=True)
