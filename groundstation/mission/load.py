"""Finds and reads mission files."""

import os
from pathlib import Path

from groundstation.errors import StationError, suggestion
from groundstation.mission.check import mistakes
from groundstation.mission.model import Mission
from groundstation.tables import TomlFile


def bundled_missions() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "bundled").glob("*.toml"))}


def mission_path(name_or_file: str | Path, folder: Path = Path()) -> Path:
    bundled = bundled_missions()
    text = str(name_or_file)
    if found := bundled.get(text.lower().replace("-", "")):
        return found
    path = folder / os.path.expanduser(text)
    if not path.suffix and not path.is_file():
        raise StationError(f"no bundled mission or file {text!r}; {suggestion(text, bundled)}")
    return path


def load_mission(name_or_file: str | Path) -> Mission:
    """A bundled mission by name, or any mission by its file."""
    file = TomlFile(mission_path(name_or_file))
    mission = file.read(Mission)
    file.refuse(mistakes(mission))
    return mission
