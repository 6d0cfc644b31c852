"""The station file with everything that it points to."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from groundstation.base.errors import StationError, suggestion
from groundstation.mission.model import Mission, Mode
from groundstation.orbit.element_files import read_elements
from groundstation.orbit.elements import ElementSet, design_orbit, select
from groundstation.orbit.site import Horizon, Site
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.rf.link import Link
from groundstation.settings.keys import read_key
from groundstation.settings.links import link_format
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry, StationFile, TncSection

UNKNOWN = "unknown"
"""The satellite's name for a frame that is identified as no satellite's."""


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
    is_wired: bool = False
    """Whether it is a board on a cable. It then has no orbit, and is always within reach."""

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
        if self.is_wired:
            return []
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
    def is_wired(self) -> bool:
        return any(each.is_wired for each in self.channels)

    def link_format(self, channel: ChannelEntry, tnc: TncSection) -> LinkFormat:
        return link_format(tnc, [each.mission for each in self.satellites if channel.carries(each.name)])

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
