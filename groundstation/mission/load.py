"""Finds and reads mission files."""

import logging
import os
from itertools import islice
from pathlib import Path

from groundstation.errors import StationError, suggestion
from groundstation.mission.check import mistakes
from groundstation.mission.findings import Idle
from groundstation.mission.model import Mission
from groundstation.tables import TomlFile
from groundstation.text import printable

_MOST_MISTAKES = 200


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
    return checked_mission(TomlFile(mission_path(name_or_file)))


def checked_mission(file: TomlFile, *, is_strict: bool = False) -> Mission:
    """A file of format 1 opened with keys that had no effect, so unless `is_strict` it still does, with a warning."""
    mission = file.read(Mission)
    found = list(dict.fromkeys((tuple(place), why) for place, why in islice(mistakes(mission), _MOST_MISTAKES)))
    if is_strict or mission.format > 1:
        file.refuse(sorted(found, key=lambda each: isinstance(each[1], Idle)))
    elif found:
        file.refuse(each for each in mistakes(mission) if not isinstance(each[1], Idle))
        for line in file.explain(found):
            logging.getLogger(__name__).warning("%s", printable(line))
    return mission
