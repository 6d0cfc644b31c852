"""Finds and reads mission files."""

import logging
import os
from itertools import islice
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import TomlFile
from groundstation.base.text import printable
from groundstation.mission.checks.common import NoEffect
from groundstation.mission.checks.mission import mistakes
from groundstation.mission.model import Mission

_MAX_MISTAKES = 200


def bundled_missions() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "bundled").glob("*.toml"))}


def mission_path(name_or_file: str | Path, folder: Path = Path()) -> Path:
    """Return the file of a bundled mission by its name, or else the given path, relative to `folder`."""
    bundled = bundled_missions()
    text = str(name_or_file)
    if found := bundled.get(text.lower().replace("-", "")):
        return found
    path = folder / os.path.expanduser(text)
    if not path.suffix and not path.is_file():
        raise StationError(f"no bundled mission or file {text!r}; {suggestion(text, bundled)}")
    return path


def load_mission(name_or_file: str | Path) -> Mission:
    """Load a bundled mission by its name, or any mission from its file."""
    return checked_mission(TomlFile(mission_path(name_or_file)))


def checked_mission(file: TomlFile, *, is_strict: bool = False) -> Mission:
    """Read a mission file, and raise if it has mistakes.

    In format 1, a key that has no effect is only a warning, unless `is_strict`.
    """
    mission = file.read(Mission)
    found = list(dict.fromkeys((tuple(place), why) for place, why in islice(mistakes(mission), _MAX_MISTAKES)))
    if is_strict or mission.format > 1:
        file.refuse(sorted(found, key=lambda each: isinstance(each[1], NoEffect)))
    elif found:
        file.refuse(each for each in mistakes(mission) if not isinstance(each[1], NoEffect))
        for line in file.explain(found):
            logging.getLogger(__name__).warning("%s", printable(line))
    return mission
