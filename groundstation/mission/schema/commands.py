"""How a mission file describes commands, and the replies to them."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import NotNegative, Positive, Table
from groundstation.mission.layers.registry import Layers
from groundstation.mission.primitives.arguments import Argument, Arguments
from groundstation.mission.primitives.types import STRINGS, FormulaText, Hex, Scalar
from groundstation.protocol.bits import ByteOrder
from groundstation.protocol.kiss import MAX_FRAME_BYTES

Meaning = Literal["accepted", "completed", "refused", "failed"]
"""What a reply says of a command. A refused one never started; a failed one may have been carried out in part."""
_Parts = Annotated[tuple[Argument, ...], Field(max_length=1000)]


class ReplyRule(Table):
    """A packet that answers a command: how to tell that it does, and what it says."""

    packet: str
    when: FormulaText | None = None
    means: Meaning = "accepted"
    accepted: FormulaText | None = None
    """The test of success. If it is false, "accepted" becomes "refused", and "completed" becomes "failed"."""
    show: tuple[str, ...] = ()
    """The fields to quote in the command's record."""


class WhenRaising(Table):
    """Pairs an argument with the telemetry value that it sets, to tell whether a command raises that value."""

    argument: str
    value: str


class Condition(Table):
    """A condition that fresh telemetry must meet before a command may be sent."""

    value: str
    below: float | None = None
    above: float | None = None
    equals: float | None = None
    max_age_s: Positive = 60.0
    when_raising: WhenRaising | None = None
    """Limits the condition to commands whose argument is above the present telemetry value."""
    refuse: bool = False
    """Rejects the command at once, where it would otherwise wait for the condition."""


class Command(Table):
    """One command: its bytes, when it is safe to send, and what shows that it worked."""

    opcode: Hex = b""
    help: str = ""
    set: dict[str, Scalar] = {}
    """Values or formulas for the named parts of the layers, the header and the trailer."""
    arguments: _Parts = ()
    replies: tuple[ReplyRule, ...] | None = None
    repeatable: bool | None = None
    """Whether it may be sent again. By default only commands in our envelope may: the satellite runs those once."""
    completion_wait_s: Annotated[float, Field(gt=0, le=3600)] = 30.0
    conditions: tuple[Condition, ...] = ()
    confirm: dict[str, str | float] = {}
    """Telemetry that shows success: each value's name, and the argument or number that it must equal."""
    hazard: str | None = None
    urgent: bool = False
    silences: bool = False
    """It turns the satellite's transmitter off, so a full disk or stale elements do not hold it."""
    provisional: bool = False
    reply_bytes: Annotated[int, Field(ge=0, le=1_000_000)] = 128

    @property
    def asked(self) -> dict[str, Argument]:
        """The arguments that an operator gives, by name."""
        return {each.name: each for each in self.arguments if each.name and each.is_asked}

    def check(self, given: Arguments) -> dict[str, str | float]:
        """Check the given arguments, and return every argument in canonical form, defaults included."""
        asked = self.asked
        for name in given:
            if name not in asked:
                raise StationError(
                    f"no argument {name[:30]!r}; " + (suggestion(name, asked) if asked else "it takes none")
                )
        full = {name: each.default for name, each in asked.items() if each.default is not None} | dict(given)
        if missing := [f"{name}={each.allowed}" for name, each in asked.items() if name not in full]:
            raise StationError("missing " + ", ".join(missing))
        return {name: each.check(full[name]) for name, each in asked.items()}

    def numbers(self, given: Arguments) -> dict[str, float]:
        """Return the number that each argument stands for, leaving out text and bytes."""
        checked = self.check(given)
        return {name: each.number(checked[name]) for name, each in self.asked.items() if each.type not in STRINGS}

    def expected(self, checked: Arguments) -> dict[str, float]:
        """Return the telemetry values that confirm the command."""
        numbers = self.numbers(checked)
        return {name: numbers[want] if isinstance(want, str) else want for name, want in self.confirm.items()}


class Provisional(Table):
    """How to keep a change that the satellite would otherwise undo by itself."""

    keep_command: str
    pending_value: str
    revert_s: Positive


class Commanding(Table):
    """The rules that all of a satellite's commands share."""

    envelope: Literal["signed", "counted", "plain"] = "signed"
    """What wraps each command. A plain one is sent as the mission lays it out; only `replies` can acknowledge it."""
    layers: Layers = ()
    header: _Parts = ()
    trailer: _Parts = ()
    set: dict[str, Scalar] = {}
    replies: tuple[ReplyRule, ...] | None = None
    reply_wait_s: Annotated[float, Field(gt=0, le=600)] = 10.0
    max_bytes: Annotated[int, Field(ge=1, le=MAX_FRAME_BYTES)] = MAX_FRAME_BYTES - 64
    byte_order: ByteOrder = "big"
    attempts: Annotated[int, Field(ge=1, le=20)] = 8
    turnaround_s: NotNegative = 0.25
    poll_command: str | None = None
    poll_interval_s: Annotated[float, Field(ge=1)] = 10.0
    last_reply_packet: str | None = None
    counter_value: str | None = None
    mode_value: str | None = None
    power_value: str | None = None
    transmitter_value: str | None = None
    provisional: Provisional | None = None

    @model_validator(mode="before")
    @classmethod
    def _imply(cls, given: object) -> object:
        has_own_form = isinstance(given, dict) and given.keys() & {"layers", "replies", "header", "trailer"}
        return {"envelope": "plain", **given} if isinstance(given, dict) and has_own_form else given

    @property
    def needs_key(self) -> bool:
        """Whether one of the layers needs the satellite's key."""
        return any(layer.needs_key for layer in self.layers)
