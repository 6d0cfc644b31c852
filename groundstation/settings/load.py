"""The station file with everything that it points to."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from groundstation.errors import StationError, suggestion
from groundstation.mission.check import lacking_to_command
from groundstation.mission.load import load_mission, mission_path
from groundstation.mission.model import Mission, Mode
from groundstation.orbit.element_files import read_elements
from groundstation.orbit.elements import ElementSet, design_orbit, select
from groundstation.orbit.site import Horizon, Site
from groundstation.rf.link import Link
from groundstation.settings.keys import credential, read_key
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry, SatelliteEntry, StationFile
from groundstation.tables import Mistake, Place, TomlFile

UNKNOWN = "unknown"
"""Stands for the satellite of a frame that none claims."""

_TAKEN_NAMES = (UNKNOWN, "status", "alarms")
_OVERRIDES = {"name", "norad_id", "callsign", "downlink_hz", "uplink_hz", "beacons", "modes"}


@dataclass(frozen=True)
class SatelliteSettings:
    """One satellite as this station flies it: its mission, and where its elements and its key are."""

    mission: Mission
    """With the station file's overrides. A satellite that is only listened to has a nearly empty one."""
    priority: int
    elements_file: Path | None
    elements_url: str | None
    key_file: Path
    link: Link | None
    plugin_file: Path | None = None
    radio_mode: str | None = None
    radio_width_hz: int | None = None
    shared_with: tuple[str, ...] = ()
    """The partner stations that command it too."""

    @property
    def name(self) -> str:
        return self.mission.name

    @property
    def is_signed(self) -> bool:
        rules = self.mission.commanding
        return bool(self.mission.commands) and (rules.envelope == "signed" or rules.has_hmac)

    @property
    def is_counted(self) -> bool:
        return self.mission.is_counted or self.plugin_file is not None

    def key(self) -> bytes | None:
        """None if its commands need none."""
        return read_key(self.key_file, is_foreign=self.mission.commanding.has_hmac) if self.is_signed else None

    def key_problem(self) -> str | None:
        try:
            self.key()
        except StationError as error:
            return str(error)
        return None

    def own_sets(self, sets: list[ElementSet]) -> list[ElementSet]:
        """This satellite's among a file's sets: by number, as the file's only object, or by name."""
        if self.mission.norad_id is not None:
            return select(sets, str(self.mission.norad_id))
        return sets if len({each.norad_id for each in sets}) == 1 else select(sets, self.name)

    def local_sets(self) -> list[ElementSet]:
        """From the element file; or the design orbit, if no source of real elements is named."""
        if self.elements_file:
            found = read_elements(self.elements_file)
            try:
                return self.own_sets(found.sets)
            except StationError as error:
                hint = f"{self.elements_file}: {error} (norad_id in the station file chooses the object)"
                raise StationError("\n".join([*found.problems[:3], hint])) from None
        design = self.mission.design_orbit
        if design is None or self.elements_url:
            return []
        return [design_orbit(self.name, self.mission.norad_id or 0, design.altitude_km, design.inclination_deg)]


@dataclass(frozen=True)
class Settings:
    """The station file, with the mission of each of its satellites loaded."""

    path: Path
    file: StationFile
    satellites: tuple[SatelliteSettings, ...]
    sha256: str = ""
    """Of the station file's text."""

    @property
    def name(self) -> str:
        return self.file.station.name

    @cached_property
    def site(self) -> Site:
        station = self.file.station
        return Site(station.latitude_deg, station.longitude_deg, station.altitude_m)

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(self.file.station.horizon_deg)

    @cached_property
    def channels(self) -> tuple[ChannelEntry, ...]:
        """Where several could transmit something, the first does. So the main one, which takes everything, is last."""
        file = self.file
        # Beside a TNC, the modem is a second pair of ears.
        own = [ChannelEntry(name=MAIN_CHANNEL, tnc=file.tnc, modem=None if file.tnc else file.modem, radio=file.radio)]
        own += [ChannelEntry(name="modem", modem=file.modem)] if file.tnc and file.modem else []
        return (*file.channels, *(each for each in own if each.device or each.radio))

    @property
    def state_dir(self) -> Path:
        return self.resolve(self.file.station.state_dir)

    def resolve(self, name: str) -> Path:
        return self.path.parent / os.path.expanduser(name)

    def find(self, name: str | None) -> SatelliteSettings | None:
        """By its exact name. A satellite of the archive's may have left the station file."""
        return next((each for each in self.satellites if each.name == name), None)

    def mission_of(self, name: str) -> Mission:
        """An empty one, for a satellite that has left."""
        return satellite.mission if (satellite := self.find(name)) else Mission(name=name)

    def satellite(self, name: str | None, *, needs: str | None = None) -> SatelliteSettings:
        """By name or number; or, with neither, the only one. `needs` is a part that its mission must have."""
        if name is None:
            found = [each for each in self.satellites if needs is None or getattr(each.mission, needs)]
            if len(found) != 1:
                names = ", ".join(each.name for each in found)
                lack = f"no satellite has {needs} in its mission file" if needs else "no satellite has been set"
                raise StationError(f"choose one with --sat: {names}" if found else lack)
            return found[0]
        for each in self.satellites:
            if name.lower() in (each.name.lower(), str(each.mission.norad_id)):
                if needs and not getattr(each.mission, needs):
                    raise StationError(f"the mission of {each.name} has no {needs}")
                return each
        raise StationError(f"no satellite {name!r}; {suggestion(name, (each.name for each in self.satellites))}")

    def counted_satellite(self, name: str | None) -> SatelliteSettings:
        satellite = self.satellite(name, needs="commands")
        if not satellite.is_counted:
            raise StationError(f"the commands of {satellite.name} are plain, and have no counter")
        return satellite

    def power_cap_w(self, mode: Mode) -> float:
        transmitter = self.file.transmitter
        return min(transmitter.cap_w, transmitter.spread_cap_w) if mode.spread else transmitter.cap_w

    def stated_power_w(self, mode: Mode) -> float | None:
        transmitter = self.file.transmitter
        return (transmitter.spread_power_w if mode.spread else None) or transmitter.power_w

    def power_w(self, mode: Mode) -> float:
        """As stated; or else the budget's power, turned down to the cap."""
        return self.stated_power_w(mode) or min(self.file.ground.power_w, self.power_cap_w(mode))


def load_settings(path: Path) -> Settings:
    toml = TomlFile(path)
    bare = Settings(path, toml.read(StationFile), ())
    satellites, mistakes = [], list[Mistake]()
    for index, entry in enumerate(bare.file.satellites):
        try:
            satellites.append(_satellite(bare, entry))
        except StationError as error:
            mistakes.append((("satellites", index, "mission"), str(error)))
    settings = Settings(path, bare.file, tuple(satellites), toml.sha256)
    toml.refuse(mistakes or _mistakes(settings))
    return settings


def default_settings() -> Settings:
    """PANSAT from Monterey, for calculations without a station file."""
    station = {"name": "nps", "latitude_deg": 36.595, "longitude_deg": -121.875, "altitude_m": 20}
    bare = Settings(Path("station.toml"), StationFile.model_validate({"station": station}), ())
    return Settings(bare.path, bare.file, (_satellite(bare, SatelliteEntry(mission="pansat")),))


def _satellite(settings: Settings, entry: SatelliteEntry) -> SatelliteSettings:
    overrides = {key: value for key in _OVERRIDES if (value := getattr(entry, key)) is not None}
    if entry.mission:
        mission = load_mission(mission_path(entry.mission, settings.path.parent)).with_overrides(overrides)
    else:
        mission = Mission(**overrides)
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
    )


def _mistakes(settings: Settings) -> Iterator[Mistake]:
    taken = list(_TAKEN_NAMES)
    for index, satellite in enumerate(settings.satellites):
        if satellite.name.lower() in taken:
            yield ("satellites", index, "name"), f"the name {satellite.name!r} is taken; give another"
        taken.append(satellite.name.lower())
        for key in lacking_to_command(satellite.mission):
            yield ("satellites", index, key), "missing; its commands need it, here or in the mission file"
        if satellite.plugin_file and (satellite.mission.is_acknowledged or not satellite.mission.commands):
            yield ("satellites", index, "plugin"), 'a plug-in is for a mission whose commands have envelope = "plain"'
    yield from _channel_mistakes(settings)
    yield from _team_mistakes(settings)


def _team_mistakes(settings: Settings) -> Iterator[Mistake]:
    file = settings.file
    partners = file.partners.stations if file.partners else ()
    if partners and not file.mqtt:
        yield ("partners",), "partners meet on a broker; add [mqtt]"
    if settings.name in partners:
        yield ("partners", "stations"), "a station is not its own partner"
    for index, satellite in enumerate(settings.satellites):
        for name in set(satellite.shared_with) - set(partners):
            yield ("satellites", index, "shared_with"), f"{name!r} is not among the stations of [partners]"
    for name in file.satnogs.satellites if file.satnogs else ():
        try:
            settings.satellite(name)
        except StationError as error:
            yield ("satnogs", "satellites"), str(error)
    if file.satnogs and "callsign" not in file.station.model_fields_set:
        yield ("satnogs",), "SatNOGS credits frames to a callsign; set station.callsign"


def _channel_mistakes(settings: Settings) -> Iterator[Mistake]:
    modes = {mode.name for each in settings.satellites for mode in each.mission.modes}
    satellites = {each.name.lower() for each in settings.satellites}
    names, urls = set[str](), set[str]()
    for index, channel in reversed(list(enumerate(settings.channels))):
        place = ("channels", index) if index < len(settings.file.channels) else ()
        if channel.name in names:
            yield (*place, "name"), f"the name {channel.name!r} is taken; give another"
        names.add(channel.name)
        if place and (not (channel.device or channel.radio) or (channel.tnc and channel.modem)):
            yield place, "give it a tnc or a modem, and not both"
        if channel.modem:
            yield from _modem_mistakes(settings, channel, channel.modem, (*place, "modem"))
        devices = [("radio", each.url) for each in channel.radios.values()]
        for key, url in devices + ([("tnc", channel.tnc.url)] if channel.tnc else []):
            if f"{key} {url}" in urls:
                yield (*place, key), f"another channel has this {key}; a channel can carry several satellites and modes"
            urls.add(f"{key} {url}")
        for name in channel.satellites:
            if name.lower() not in satellites:
                yield (*place, "satellites"), f"no satellite {name!r}; {suggestion(name, satellites)}"
        ports = channel.tnc.mode_ports if channel.tnc else {}
        for keys, named in ((("modes",), channel.modes), (("tnc", "mode_ports"), tuple(ports))):
            for name in set(named) - modes:
                yield (*place, *keys), f"no mission has a mode {name!r}; {suggestion(name, modes)}"


def _modem_mistakes(settings: Settings, channel: ChannelEntry, modem: ModemSection, place: Place) -> Iterator[Mistake]:
    missions = [each.mission for each in settings.satellites if channel.carries(each.name)]
    waveforms = {mode.waveform for mission in missions for mode in mission.modes if mode.waveform}
    if not waveforms:
        example = 'modes = [{ name = "fsk", modulation = "fsk", rate_bps = 9600, framing = "ax25-g3ruh" }]'
        yield place, f"no satellite has a mode that names a modulation, so it would hear nothing; such as {example}"
    # A station may well leave a satellite's widest mode to another channel.
    misfits = [each.misfit(modem.input_rate, is_iq=modem.input_format.is_iq) for each in waveforms]
    if misfits and all(misfits):
        yield (*place, "sample_rate"), "; ".join(sorted(filter(None, misfits)))
    if "-" in (modem.input, modem.output):
        yield place, "the daemon has no standard input or output to lend; name a pipe"
