"""The station file with everything that it points to."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import Mistake, Place, TomlFile
from groundstation.mission.checks.mission import missing_command_keys
from groundstation.mission.load import load_mission, mission_path
from groundstation.mission.model import Mission, Mode
from groundstation.orbit.element_files import read_elements
from groundstation.orbit.elements import ElementSet, design_orbit, select
from groundstation.orbit.site import Horizon, Site
from groundstation.rf.link import Link
from groundstation.settings.keys import credential, read_key
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry, SatelliteEntry, StationFile

UNKNOWN = "unknown"
"""The satellite's name for a frame that is identified as no satellite's."""

_RESERVED_NAMES = (UNKNOWN, "status", "alarms")
_OVERRIDES = {"name", "norad_id", "callsign", "downlink_hz", "uplink_hz", "beacons", "modes"}


@dataclass(frozen=True)
class SatelliteSettings:
    """One satellite as this station flies it: its mission, and where its elements and its key are."""

    mission: Mission
    """Its mission, with the station file's overrides. A satellite that is only listened to has a nearly empty one."""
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
        """Whether its commands are authenticated with a key."""
        rules = self.mission.commanding
        return bool(self.mission.commands) and (rules.envelope == "signed" or rules.needs_key)

    @property
    def is_counted(self) -> bool:
        """Whether its commands take a counter."""
        return self.mission.is_counted or self.plugin_file is not None

    def key(self) -> bytes | None:
        """Read its command key, or return None if its commands need none."""
        return read_key(self.key_file, is_foreign=self.mission.commanding.needs_key) if self.is_signed else None

    def key_problem(self) -> str | None:
        """Return why its key cannot be read, or None if nothing is wrong."""
        try:
            self.key()
        except StationError as error:
            return str(error)
        return None

    def own_sets(self, sets: list[ElementSet]) -> list[ElementSet]:
        """Pick this satellite's element sets from a file's: by number, as the file's only object, or by name."""
        if self.mission.norad_id is not None:
            return select(sets, str(self.mission.norad_id))
        return sets if len({each.norad_id for each in sets}) == 1 else select(sets, self.name)

    def local_sets(self) -> list[ElementSet]:
        """Return the sets in its element file, or its design orbit if no source of real elements is named."""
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
    """The hash of the station file's text."""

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
        """Every channel. The first that can transmit a frame does, so `[[channels]]` precede the catch-all main one."""
        file = self.file
        # With both a TNC and a modem, the modem is a channel of its own, after the TNC's.
        own = [ChannelEntry(name=MAIN_CHANNEL, tnc=file.tnc, modem=None if file.tnc else file.modem, radio=file.radio)]
        own += [ChannelEntry(name="modem", modem=file.modem)] if file.tnc and file.modem else []
        return (*file.channels, *(each for each in own if each.device or each.radio))

    @property
    def state_dir(self) -> Path:
        return self.resolve(self.file.station.state_dir)

    def resolve(self, name: str) -> Path:
        """Return the path that a name in the station file stands for, relative to that file's folder."""
        return self.path.parent / os.path.expanduser(name)

    def find(self, name: str | None) -> SatelliteSettings | None:
        """Return the satellite of this exact name, or None. One in the archive may have left the station file."""
        return next((each for each in self.satellites if each.name == name), None)

    def mission_of(self, name: str) -> Mission:
        """Return a satellite's mission, or an empty one if the satellite has left the station file."""
        return satellite.mission if (satellite := self.find(name)) else Mission(name=name)

    def satellite(self, name: str | None, *, needs: str | None = None) -> SatelliteSettings:
        """Return a satellite by name or number, or the only one if `name` is None.

        `needs` is a part that its mission must have.
        """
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
        """Return a satellite as `satellite` does, and raise unless its commands take a counter."""
        satellite = self.satellite(name, needs="commands")
        if not satellite.is_counted:
            raise StationError(f"the commands of {satellite.name} are plain, and have no counter")
        return satellite

    def power_cap_w(self, mode: Mode) -> float:
        transmitter = self.file.transmitter
        return min(transmitter.cap_w, transmitter.spread_cap_w) if mode.spread else transmitter.cap_w

    def stated_power_w(self, mode: Mode) -> float | None:
        """Return the amplifier's output in a mode as the station file states it, or None."""
        transmitter = self.file.transmitter
        return (transmitter.spread_power_w if mode.spread else None) or transmitter.power_w

    def power_w(self, mode: Mode) -> float:
        """Return the station's power in a mode: as stated, or else the link budget's, turned down to the cap."""
        return self.stated_power_w(mode) or min(self.file.ground.power_w, self.power_cap_w(mode))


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
    toml.refuse(mistakes or _mistakes(settings))
    return settings


def default_settings() -> Settings:
    """Return the settings for PANSAT from Monterey, for calculations without a station file."""
    station = {"name": "nps", "latitude_deg": 36.595, "longitude_deg": -121.875, "altitude_m": 20}
    bare = Settings(Path("station.toml"), StationFile.model_validate({"station": station}), ())
    return replace(bare, satellites=(_satellite(bare, SatelliteEntry(mission="pansat")),))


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
    taken = list(_RESERVED_NAMES)
    for index, satellite in enumerate(settings.satellites):
        if satellite.name.lower() in taken:
            yield ("satellites", index, "name"), f"the name {satellite.name!r} is taken; give another"
        taken.append(satellite.name.lower())
        for key in missing_command_keys(satellite.mission):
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
    problems = [each.sampling_problem(modem.input_rate, is_iq=modem.input_format.is_iq) for each in waveforms]
    if problems and all(problems):
        yield (*place, "sample_rate"), "; ".join(sorted(filter(None, problems)))
    if "-" in (modem.input, modem.output):
        yield place, "the daemon has no standard input or output to lend; name a pipe"
