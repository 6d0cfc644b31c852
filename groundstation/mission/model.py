"""The mission file as a whole."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from groundstation.errors import StationError, suggestion
from groundstation.mission.commands import Arguments, Command, Commanding
from groundstation.mission.packets import Freshness, History, Identifier, Kind, Limits, Packet, PacketField
from groundstation.pansat.boards.names import with_board_rules
from groundstation.pansat.boards.power import BoardPower
from groundstation.protocol.ax25 import normal_callsign
from groundstation.protocol.framing import AX25, FRAMINGS, Framing
from groundstation.protocol.waveform import Waveform, modulation_named
from groundstation.rf.link import SpaceEnd
from groundstation.tables import Format, Name, Positive, Table

T = TypeVar("T")


def _as_value_error(check: Callable[[Any], T]) -> Callable[[Any], T]:
    """Pydantic names the place of a mistake only if it is a `ValueError`."""

    def checked(given: object) -> T:
        try:
            return check(given)
        except StationError as error:
            raise ValueError(str(error)) from None

    return checked


def _frequency(hz: float) -> float:
    if not 1e5 <= hz <= 1e12:
        raise ValueError(f"{hz:g} Hz is no radio frequency; 437.2 MHz is written 437.2e6")
    return hz


def _framing(name: str) -> str:
    if name.lower() not in FRAMINGS:
        raise ValueError(f"no framing {name[:30]!r}; {suggestion(name, FRAMINGS)}")
    return name.lower()


FramingName = Annotated[str, AfterValidator(_framing)]
ModulationName = Annotated[str, AfterValidator(_as_value_error(modulation_named))]
Callsign = Annotated[str, AfterValidator(_as_value_error(normal_callsign))]
Frequency = Annotated[float, AfterValidator(_frequency)]
NoradId = Annotated[int, Field(ge=0, le=999_999_999)]


class DesignOrbit(Table):
    """The circular orbit that stands in until the satellite has real elements."""

    altitude_km: Annotated[float, Field(ge=100, le=100_000)]
    inclination_deg: Annotated[float, Field(ge=0, le=180)]


class UplinkMode(Table):
    """Whatever a mode's uplink does differently from its downlink."""

    rate_bps: Positive | None = None
    modulation: ModulationName | None = None
    framing: FramingName | None = None


class Mode(Table):
    """One way in which the satellite's radio can carry data. Apart from `uplink`, it describes both directions."""

    name: Identifier
    rate_bps: Positive
    spread: bool = False
    modulation: ModulationName | None = None
    """Only our own modem needs it."""
    framing: FramingName = "ax25"
    uplink: UplinkMode | None = None

    @property
    def upward(self) -> "Mode":
        """The mode as the station transmits it."""
        if self.uplink is None:
            return self
        return self.model_copy(update=self.uplink.model_dump(exclude_none=True) | {"uplink": None})

    @property
    def waveform(self) -> Waveform | None:
        return Waveform(self.modulation, self.rate_bps, self.framing) if self.modulation else None

    def air_s(self, frame_bytes: int) -> float:
        return FRAMINGS[self.framing].bits_on_air(frame_bytes) / self.rate_bps

    @model_validator(mode="after")
    def _check(self) -> Self:
        _as_value_error(lambda mode: (mode.waveform, mode.upward.waveform))(self)
        return self


class Mission(Table):
    """Everything that a mission file says about one satellite."""

    format: Format = 1
    name: Name
    title: str = ""
    norad_id: NoradId | None = None
    callsign: Callsign | None = None
    downlink_hz: Frequency | None = None
    uplink_hz: Frequency | None = None
    beacons: bool = False
    design_orbit: DesignOrbit | None = None
    modes: tuple[Mode, ...] = ()
    """In the order of their numbers in telemetry. The satellite starts in the first."""
    link: SpaceEnd | None = None
    rf_boards: BoardPower | None = None
    kinds: dict[str, Kind] = {}
    packets: tuple[Packet, ...] = ()
    limits: dict[str, Limits] = {}
    freshness: Freshness = Freshness()
    history: History | None = None
    commanding: Commanding = Commanding()
    commands: dict[Identifier, Command] = {}

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, tables: object) -> object:
        return with_board_rules(tables) if isinstance(tables, dict) and tables.get("rf_boards") else tables

    @cached_property
    def framings(self) -> list[Framing]:
        """One for each kind of header that its frames can have."""
        found = (FRAMINGS[mode.framing] for mode in self.modes)
        return list({framing.has_addresses: framing for framing in found}.values()) or [AX25]

    @property
    def command_hz(self) -> float | None:
        """Where it listens: on its downlink, unless it has an uplink of its own."""
        return self.uplink_hz or self.downlink_hz

    @property
    def is_acknowledged(self) -> bool:
        """Its commands go in the envelope, and so are counted and answered."""
        return bool(self.commands) and self.commanding.envelope != "plain"

    @property
    def stamp_names(self) -> tuple[str | None, str | None, str | None]:
        """The values that give a live packet's boot, clock and count. `[history]` names the first two as well."""
        given = self.freshness
        if self.history and not (given.clock or given.count):
            return self.history.boot, self.history.clock, None
        return given.boot, given.clock, given.count

    def effect(self, name: str, checked: Arguments) -> dict[str, float]:
        """The values that a command leaves behind, whether or not telemetry can confirm them."""
        command, switch = self.command(name), self.commanding.transmitter_value
        return command.expected(checked) | ({switch: 0} if command.silences and switch else {})

    def filled(self, field: PacketField) -> PacketField:
        """The field with whatever it leaves to its kind."""
        kind = self.kinds.get(field.kind or "", Kind())
        inherited = kind.model_fields_set - field.model_fields_set
        return field.model_copy(update={key: getattr(kind, key) for key in inherited})

    def is_history(self, packet: Packet) -> bool:
        return self.history is not None and packet.name == self.history.packet

    @cached_property
    def units(self) -> dict[str, str]:
        """Every number that the file names, with its unit."""
        units: dict[str, str] = {}
        for packet in self.packets:
            named = [(field.name, field) for field in packet.fields]
            if packet.records and self.is_history(packet):
                named += [(field.name, field) for field in packet.records.fields]
            elif packet.records:
                numbers = range(1, (packet.records.count or 0) + 1)
                named += [(f"{field.name}_{n}", field) for n in numbers for field in packet.records.fields]
            filled = ((name, self.filled(field)) for name, field in named)
            units |= {name: field.unit for name, field in filled if field.type != "text"}
        return units

    def mode_numbered(self, number: float | None) -> Mode | None:
        return self.modes[int(number)] if number is not None and 0 <= number < len(self.modes) else None

    def command(self, name: str) -> Command:
        if name not in self.commands:
            hint = suggestion(name, self.commands) if self.commands else "its mission defines none"
            raise StationError(f"{self.name} has no command {name[:40]!r}; {hint}")
        return self.commands[name]
