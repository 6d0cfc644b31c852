"""The mission file as a whole."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import Name, Positive, Table
from groundstation.mission.encode.encoder import encode, parts_of
from groundstation.mission.layers.base import COUNT, Layer
from groundstation.mission.layers.registry import Layers
from groundstation.mission.primitives.arguments import Argument, Arguments
from groundstation.mission.primitives.types import Identifier, ValueName, as_value_error
from groundstation.mission.schema.commands import Command, Commanding, ReplyRule
from groundstation.mission.schema.fields import Definitions, Kind, PacketField, SharedFields
from groundstation.mission.schema.packets import Freshness, History, Limits, Packet, TimeRule
from groundstation.mission.schema.verification import reports_awaited, verification_packet, verification_replies
from groundstation.protocol.ax25 import normal_callsign
from groundstation.protocol.framing import AX25, FRAMINGS, Framing
from groundstation.protocol.link_framings.table import LINK_FRAMINGS
from groundstation.protocol.waveform import Waveform, modulation_named
from groundstation.rf.boards.names import with_board_rules
from groundstation.rf.boards.power import BoardPower
from groundstation.rf.link import SpaceEnd

LATEST_FORMAT = 3


def _format(version: int) -> int:
    if not 1 <= version <= LATEST_FORMAT:
        raise ValueError(f"this release reads formats 1 to {LATEST_FORMAT}, not {version}; upgrade groundstation")
    return version


def _frequency(hz: float) -> float:
    if not 1e5 <= hz <= 1e12:
        raise ValueError(f"{hz:g} Hz is no radio frequency; 437.2 MHz is written 437.2e6")
    return hz


def _framing(name: str) -> str:
    if name.lower() not in FRAMINGS:
        raise ValueError(f"no framing {name[:30]!r}; {suggestion(name, FRAMINGS)}")
    return name.lower()


def _link_framing(name: str) -> str:
    if name.lower() not in LINK_FRAMINGS:
        raise ValueError(f"no framing of a link is called {name[:30]!r}; give one of {', '.join(LINK_FRAMINGS)}")
    return name.lower()


LinkFramingName = Annotated[str, AfterValidator(_link_framing)]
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
    """The settings in which a mode's uplink differs from its downlink."""

    rate_bps: Positive | None = None
    modulation: ModulationName | None = None
    framing: FramingName | None = None


class Mode(Table):
    """One data mode of the satellite's radio. Apart from `uplink`, it describes both directions."""

    name: Identifier
    rate_bps: Positive
    spread: bool = False
    modulation: ModulationName | None = None
    """The modulation, which only the built-in modem needs."""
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
        """Return the time that a frame of this size takes on the air."""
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
    """The data modes, in the order of their numbers in telemetry. The satellite starts in the first."""
    link_framing: LinkFramingName | None = None
    """How its flight software marks off frames on a cable. By default that follows from its layers."""
    link: SpaceEnd | None = None
    rf_boards: BoardPower | None = None
    kinds: dict[str, Kind] = {}
    headers: dict[str, SharedFields] = {}
    layers: Layers = ()
    """The layers around every packet that names none of its own, outermost first."""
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
        """The framings of its modes, one for each kind of header that its frames can have."""
        found = (FRAMINGS[mode.framing] for mode in self.modes)
        return list({framing.has_addresses: framing for framing in found}.values()) or [AX25]

    @property
    def is_framing_open(self) -> bool:
        """Whether the file leaves open if frames have an AX.25 header, so that each frame must be inspected."""
        is_addressed = self.callsign or any(each.match.source or each.match.destination for each in self.packets)
        return not is_addressed and not any("framing" in mode.model_fields_set for mode in self.modes)

    @property
    def command_hz(self) -> float | None:
        """The frequency on which the satellite listens: its uplink, or else its downlink."""
        return self.uplink_hz or self.downlink_hz

    @property
    def is_acknowledged(self) -> bool:
        """Whether its commands go in our envelope, and so are counted and acknowledged."""
        return bool(self.commands) and self.commanding.envelope != "plain"

    @cached_property
    def is_counted(self) -> bool:
        """Whether its commands carry a count, in our envelope or in a part of their own."""
        parts = (part for command in self.commands.values() for part, _ in parts_of(self.commanding, command))
        return self.is_acknowledged or any(isinstance(p, Argument) and p.fill and COUNT in p.fill.names for p in parts)

    def command_for_mode(self, mode: Mode) -> tuple[str, dict[str, str | float]] | None:
        """Return the command and the argument that select this data mode, or None if there are none.

        It is the command whose `confirm` ties its only argument to `mode_value`.
        """
        number = self.modes.index(mode)
        for name, command in self.commands.items():
            argument = command.asked.get(key := str(command.confirm.get(self.commanding.mode_value or "")))
            if argument and len(command.asked) == 1:
                return name, {key: next((word for word, each in argument.choices.items() if each == number), number)}
        return None

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Mission":
        """Return a copy with these keys replaced, and without the cached properties of the original."""
        return Mission.model_construct(**{key: getattr(self, key) for key in self.model_fields_set} | dict(overrides))

    @cached_property
    def freshness_names(self) -> tuple[str | None, str | None, str | None]:
        """The names of a live packet's boot, clock and count. `[history]` supplies the first two by default."""
        given = self.freshness
        if self.history and not (given.clock or given.count):
            return self.history.boot, self.history.clock, None
        return given.boot, given.clock, given.count

    def effect(self, name: str, checked: Arguments) -> dict[str, float]:
        """Return the values that a command sets, whether or not telemetry can confirm them."""
        command, switch = self.command(name), self.commanding.transmitter_value
        return command.expected(checked) | ({switch: 0} if command.silences and switch else {})

    def check_command(self, name: str, given: Arguments) -> dict[str, str | float]:
        """Return a command's arguments in canonical form. Raise if they cannot be encoded."""
        checked = self.command(name).check(given)
        encode(self.commanding, self.command(name), checked)
        return checked

    @property
    def is_verified_by_pus(self) -> bool:
        """Whether its commands are PUS telecommands that service 1 reports on."""
        has_pus = all(
            any(each.has_pus_verification for each in stack) for stack in (self.layers, self.commanding.layers)
        )
        return has_pus and self.commanding.replies is None

    def replies_to(self, command: Command) -> tuple[ReplyRule, ...]:
        """Return the rules for a command's replies: its own, the mission's, or those of PUS service 1."""
        given = self.commanding.replies if command.replies is None else command.replies
        return verification_replies() if given is None and self.is_verified_by_pus else given or ()

    def expected_reports(self, command: Command) -> set[str]:
        """Return which of "accepted" and "completed" the satellite reports for a command that succeeds."""
        if command.replies is None and self.is_verified_by_pus:
            return reports_awaited(self.commanding, command)
        return {"accepted", "completed"} & {each.means for each in self.replies_to(command)}

    def reply_wait_s(self, command: Command) -> float:
        """Return how long to wait for a command's first reply.

        That is its `completion_wait_s` only if the file gives one and no report of acceptance comes first.
        """
        is_slow = "accepted" not in self.expected_reports(command) and "completion_wait_s" in command.model_fields_set
        return command.completion_wait_s if is_slow else self.commanding.reply_wait_s

    @cached_property
    def reply_packets(self) -> set[str]:
        return {reply.packet for command in self.commands.values() for reply in self.replies_to(command)}

    @cached_property
    def all_packets(self) -> tuple[Packet, ...]:
        """The file's packets, with what `[history]` implies for one of them, preceded by any that its layers imply."""
        own = tuple(self._as_history(each) if self.is_history(each) else each for each in self.packets)
        return (verification_packet(), *own) if self.is_verified_by_pus else own

    def _as_history(self, packet: Packet) -> Packet:
        """Return the packet as one that is stored, and whose records have their times by the on-board clock."""
        if not (self.history and packet.records):
            return packet
        time = packet.records.time or TimeRule(clock=self.history.clock)
        return packet.model_copy(update={"stored": True, "records": packet.records.model_copy(update={"time": time})})

    @cached_property
    def clock_names(self) -> tuple[str, str] | None:
        """The names of the boot's number and the on-board clock, if any packet or record has its time by them."""
        rules = (rule for each in self.all_packets for rule in (each.time, each.records and each.records.time) if rule)
        named = self.history or self.freshness
        is_used = self.history is not None or any(rule.clock for rule in rules)
        return (named.boot, named.clock) if is_used and named.boot and named.clock else None

    @cached_property
    def definitions(self) -> Definitions:
        return Definitions(self.kinds, self.headers)

    def layers_of(self, packet: Packet) -> tuple[Layer, ...]:
        return self.layers if packet.layers is None else packet.layers

    def is_history(self, packet: Packet) -> bool:
        return self.history is not None and packet.name == self.history.packet

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of every number that the file names."""
        named = (each for packet in self.all_packets for each in self.published(packet))
        return {name: field.unit for name, field in named if field.is_number}

    @cached_property
    def descriptions(self) -> dict[str, str]:
        """The description of each value or text that has one."""
        named = (each for packet in self.all_packets for each in self.published(packet))
        return {name: field.description for name, field in named if field.description}

    @cached_property
    def header_names(self) -> frozenset[str]:
        """The values that repeat a number of the layers which may differ with each sending, such as a count."""
        found: set[str] = set()
        for packet in self.packets:
            numbers = {name for layer in self.layers_of(packet) for name in set(layer.names) - set(layer.source_names)}
            found |= {name for name, field in self.published(packet) if field.origin in numbers}
        return frozenset(found)

    @cached_property
    def names_in_latest(self) -> frozenset[str]:
        """The values that some formula takes from another packet."""
        fields = (field for packet in self.packets for field in self.definitions.walk(packet.all_fields))
        return frozenset(used.name for field in fields if field.formula for used in field.formula.latest)

    def published(self, packet: Packet) -> Iterator[tuple[str, PacketField]]:
        """Yield each name under which a packet or its records can give a value or a text, with its field."""
        yield from self.definitions.published(packet.fields)
        if records := packet.records:
            for suffix in [""] if packet.has_timed_records else [f"_{n + 1}" for n in range(records.count or 0)]:
                yield from self.definitions.published(records.fields, suffix)

    def mode_numbered(self, number: float | None) -> Mode | None:
        return self.modes[int(number)] if number is not None and 0 <= number < len(self.modes) else None

    def command(self, name: str) -> Command:
        if name not in self.commands:
            hint = suggestion(name, self.commands) if self.commands else "its mission defines none"
            raise StationError(f"{self.name} has no command {name[:40]!r}; {hint}")
        return self.commands[name]
