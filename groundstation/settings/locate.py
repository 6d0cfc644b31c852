"""Finds the station file, and the state folder that it names. It imports little, as `status` needs no more."""

import os
import tomllib
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, decode, read_bytes

FILE_NAME = "station.toml"
REHEARSAL_VARIABLE = "GROUNDSTATION_REHEARSAL"
"""The environment variable that names the only station that a procedure can reach while it is rehearsed."""


def _user_folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default) / "groundstation"


def demo_folder() -> Path:
    return _user_folder("XDG_STATE_HOME", ".local/state") / "demo"


def bench_folder(mission: str) -> Path:
    return _user_folder("XDG_STATE_HOME", ".local/state") / f"bench-{mission}"


def running_demo_link() -> Path:
    """Return the path of the symbolic link that points to the station file of a running demo or bench."""
    return demo_folder().with_name("running-demo.toml")


def find_station_file(given: Path | None = None) -> Path | None:
    """Return the station file that is named, or else the first in the usual places, or None."""
    if named := os.environ.get(REHEARSAL_VARIABLE) or given or os.environ.get("GROUNDSTATION_CONFIG"):
        path = Path(os.path.expanduser(named)).absolute()
        return path / FILE_NAME if path.is_dir() else path
    for path in (_user_folder("XDG_CONFIG_HOME", ".config") / FILE_NAME, Path("/etc/groundstation") / FILE_NAME):
        if os.path.exists(path):
            return path
    return running_demo_link().resolve() if running_demo_link().exists() else None


def state_dir_of(station_file: Path) -> Path:
    """Return the state folder. Only that key is read, so a mistake elsewhere in the file cannot block `disarm`."""
    text = decode(read_bytes(station_file, MIB))
    section = ""
    for line in text.split("\n"):
        try:
            parsed = tomllib.loads(line[:4096]) if "state_dir" in line or line.lstrip().startswith("[") else {}
        except (ValueError, RecursionError):
            continue
        if line.lstrip().startswith("["):
            section = next(iter(parsed), "")
            continue
        table = parsed if section == "station" else parsed.get("station", {}) if not section else {}
        if isinstance(table, dict) and "state_dir" in table:
            if not isinstance(table["state_dir"], str):
                raise StationError(f"{station_file}: station.state_dir: give a folder's name in quotes")
            return station_file.parent / os.path.expanduser(table["state_dir"])
    return station_file.parent / "state"
