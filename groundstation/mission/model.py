"""The mission file as a whole."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from groundstation.errors import StationError, suggestion
from groundstation.mission.arguments import Argument, Arguments
from groundstation.mission.commands import Command, Commanding, ReplyRule
from groundstation.mission.encode import encode, parts_of
from groundstation.mission.fields import Glossary, Kind, SharedFields
from groundstation.mission.layers import Layer
from groundstation.mission.packets import Freshness, History, Limits, Packet
from groundstation.mission.spellings import Identifier, ValueName, as_value_error
from groundstation.mission.verification import reports_awaited, verification_packet, verification_replies
from groundstation.mission.wrap import COUNT
from groundstation.pansat.boards.names import with_board_rules
from groundstation.pansat.boards.power import BoardPower
from groundstation.protocol.ax25 import normal_callsign
from groundstation.protocol.framing import AX25, FRAMINGS, Framing
from groundstation.protocol.waveform import Waveform, modulation_named
from groundstation.rf.link import SpaceEnd
from groundstation.tables import Name, Positive, Table

LATEST_FORMAT = 2


def _format(version: int) -> int:
    if not 1 <= version <= LATEST_FORMAT:
        raise ValueError(f"this release reads formats 1 and {LATEST_FORMAT}, not {version}; upgrade groundstation")
    return version


def _frequency(hz: float) -> float:
    if not 1e5 <= hz <= 1e12:
        raise ValueError(f"{hz:g} Hz is no radio frequency; 437.2 MHz is written 437.2e6")
    return hz


def _framing(name: str) -> str:
    if name.lower() not in FRAMINGS:
        raise ValueError(f"no framing {name[:30]!r}; {suggestion(name, FRAMINGS)}")
    return name.lower()


FramingName = Annotated[str, AfterValidator(_framing)]
ModulationName = Annotated[str, AfterValidator(as_value_error(modulation_named))]
Callsign = Annotated[str, AfterValidator(as_value_error(normal_callsign))]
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
        as_value_error(lambda mode: (mode.waveform, mode.upward.waveform))(self)
        return self


class Mailbox(Table):
    """A mailbox that speaks the PACSAT protocols."""

    broadcast_callsign: Callsign
    bbs_callsign: Callsign
    capacity_bytes: Annotated[int, Field(ge=1000)] | None = None
    ax25_version: Literal["2.0", "2.2"] = "2.0"


class Mission(Table):
    """Everything that a mission file says about one satellite."""

    format: Annotated[int, AfterValidator(_format)] = 1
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
    headers: dict[str, SharedFields] = {}
    layers: Annotated[tuple[Layer, ...], Field(max_length=8)] = ()
    """Around every packet that names none of its own, the outermost first."""
    packets: tuple[Packet, ...] = ()
    limits: dict[str, Limits] = {}
    freshness: Freshness = Freshness()
    history: History | None = None
    mailbox: Mailbox | None = None
    commanding: Commanding = Commanding()
    commands: dict[ValueName, Command] = {}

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
    def is_framing_open(self) -> bool:
        """Nothing in the file says whether its frames have an AX.25 header, so each frame is looked at."""
        is_addressed = self.callsign or any(each.match.source or each.match.destination for each in self.packets)
        return not is_addressed and not any("framing" in mode.model_fields_set for mode in self.modes)

    @property
    def command_hz(self) -> float | None:
        """Where it listens: on its downlink, unless it has an uplink of its own."""
        return self.uplink_hz or self.downlink_hz

    @property
    def is_acknowledged(self) -> bool:
        """Its commands go in the envelope, and so are counted and answered."""
        return bool(self.commands) and self.commanding.envelope != "plain"

    @cached_property
    def is_counted(self) -> bool:
        """Its commands carry a count, in our envelope or in a part of their own."""
        parts = (part for command in self.commands.values() for part, _ in parts_of(self.commanding, command))
        return self.is_acknowledged or any(isinstance(p, Argument) and p.fill and COUNT in p.fill.names for p in parts)

    def order_for_mode(self, mode: Mode) -> tuple[str, dict[str, str | float]] | None:
        """The command whose confirmation shows that it sets the data mode, with the argument for this one."""
        number = self.modes.index(mode)
        for name, command in self.commands.items():
            argument = command.asked.get(key := str(command.confirm.get(self.commanding.mode_value or "")))
            if argument and len(command.asked) == 1:
                return name, {key: next((word for word, each in argument.choices.items() if each == number), number)}
        return None

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Mission":
        """A copy that keeps nothing of what was worked out from the old values."""
        return Mission.model_construct(**{key: getattr(self, key) for key in self.model_fields_set} | dict(overrides))

    @cached_property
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

    def check_order(self, name: str, given: Arguments) -> dict[str, str | float]:
        """The arguments in their one spelling. It is an error if they make no frame."""
        checked = self.command(name).check(given)
        encode(self.commanding, self.command(name), checked)
        return checked

    @property
    def is_verified_by_pus(self) -> bool:
        """Its commands are PUS telecommands, and service 1 reports on them."""
        has_pus = all(any(each.type == "pus" for each in stack) for stack in (self.layers, self.commanding.layers))
        return has_pus and self.commanding.replies is None

    def replies_to(self, command: Command) -> tuple[ReplyRule, ...]:
        given = self.commanding.replies if command.replies is None else command.replies
        return verification_replies() if given is None and self.is_verified_by_pus else given or ()

    def awaited_of(self, command: Command) -> set[str]:
        """Which of "accepted" and "completed" the satellite reports of a command that goes well."""
        if command.replies is None and self.is_verified_by_pus:
            return reports_awaited(self.commanding, command)
        return {"accepted", "completed"} & {each.means for each in self.replies_to(command)}

    @cached_property
    def reply_packets(self) -> set[str]:
        return {reply.packet for command in self.commands.values() for reply in self.replies_to(command)}

    @cached_property
    def every_packet(self) -> tuple[Packet, ...]:
        """Those of the file, after any that its layers bring with them."""
        if not self.is_verified_by_pus:
            return self.packets
        return verification_packet(), *self.packets

    @cached_property
    def glossary(self) -> Glossary:
        return Glossary(self.kinds, self.headers)

    def layers_of(self, packet: Packet) -> tuple[Layer, ...]:
        return self.layers if packet.layers is None else packet.layers

    def is_history(self, packet: Packet) -> bool:
        return self.history is not None and packet.name == self.history.packet

    @cached_property
    def units(self) -> dict[str, str]:
        """Every number that the file names, with its unit."""
        units: dict[str, str] = {}
        for packet in self.every_packet:
            named = list(self.glossary.published(packet.fields))
            if records := packet.records:
                suffixes = [""] if self.is_history(packet) else [f"_{n + 1}" for n in range(records.count or 0)]
                named += [each for suffix in suffixes for each in self.glossary.published(records.fields, suffix)]
            units |= {name: field.unit for name, field in named if field.is_number}
        return units

    def mode_numbered(self, number: float | None) -> Mode | None:
        return self.modes[int(number)] if number is not None and 0 <= number < len(self.modes) else None

    def command(self, name: str) -> Command:
        if name not in self.commands:
            hint = suggestion(name, self.commands) if self.commands else "its mission defines none"
            raise StationError(f"{self.name} has no command {name[:40]!r}; {hint}")
        return self.commands[name]
