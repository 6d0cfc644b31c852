"""Loads a station file, and the missions that it names."""

from dataclasses import replace
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.tables import Mistake, TomlFile
from groundstation.mission.load import load_mission, mission_path
from groundstation.mission.model import Mission
from groundstation.rf.link import Link
from groundstation.settings import checks
from groundstation.settings.keys import credential
from groundstation.settings.links import on_a_wire
from groundstation.settings.model import SatelliteSettings, Settings
from groundstation.settings.sections import SatelliteEntry, StationFile

_OVERRIDES = {"name", "norad_id", "callsign", "downlink_hz", "uplink_hz", "beacons", "design_orbit", "modes"}


def load_settings(path: Path) -> Settings:
    """Load a station file and its missions. Raise `StationError` with the mistakes that it finds."""
    toml = TomlFile(path)
    bare = Settings(path, toml.read(StationFile), (), toml.sha256)
    satellites = []
    mistakes: list[Mistake] = []
    for index, entry in enumerate(bare.file.satellites):
        try:
            satellites.append(_satellite(bare, entry))
        except StationError as error:
            mistakes.append((("satellites", index, "mission"), str(error)))
    settings = replace(bare, satellites=tuple(satellites))
    toml.refuse(mistakes or checks.mistakes(settings))
    return settings


def default_settings() -> Settings:
    """Return the settings for PANSAT from Monterey, for calculations without a station file."""
    return _from_monterey(SatelliteEntry(mission="pansat"), {})


def settings_on_a_wire(entry: SatelliteEntry) -> Settings:
    """Return the settings of a bench that has this one board on a stream of bytes, as a simulator needs them."""
    return _from_monterey(entry, {"tnc": {"url": "tcp://127.0.0.1:8001", "wired": True}})


def _from_monterey(entry: SatelliteEntry, tables: dict[str, object]) -> Settings:
    station = {"name": "nps", "latitude_deg": 36.595, "longitude_deg": -121.875, "altitude_m": 20}
    bare = Settings(Path("station.toml"), StationFile.model_validate({"station": station} | tables), ())
    return replace(bare, satellites=(_satellite(bare, entry),))


def as_overridden(entry: SatelliteEntry, folder: Path) -> Mission:
    """Return an entry's mission, with the keys that the entry itself gives in place of the mission's."""
    overrides = {key: value for key in _OVERRIDES if (value := getattr(entry, key)) is not None}
    if entry.mission:
        return load_mission(mission_path(entry.mission, folder)).with_overrides(overrides)
    return Mission(**overrides)


def _satellite(settings: Settings, entry: SatelliteEntry) -> SatelliteSettings:
    mission = as_overridden(entry, settings.path.parent)
    wire = next((each.tnc for each in settings.channels if each.is_wired and each.carries(mission.name)), None)
    mission = on_a_wire(mission, wire) if wire else mission
    link = None
    if mission.link and mission.downlink_hz:
        link = Link(settings.file.ground, mission.link, mission.command_hz or 0.0, mission.downlink_hz)
    key_name = f"{mission.name}.key"
    key_file = settings.resolve(entry.key_file) if entry.key_file else settings.path.parent / key_name
    return SatelliteSettings(
        mission,
        entry.priority,
        settings.resolve(entry.elements) if entry.elements else None,
        entry.elements_url,
        credential(f"keys_{key_name}") or key_file,
        link,
        settings.resolve(entry.plugin) if entry.plugin else None,
        entry.radio_mode,
        entry.radio_width_hz,
        entry.shared_with,
        wire is not None,
    )
