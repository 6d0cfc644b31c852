"""How a mission file describes commands, and how an operator's words become their bytes."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from groundstation.errors import StationError, suggestion
from groundstation.mission.packets import ByteOrder, Hex, Identifier, NumberType, pack_number
from groundstation.tables import NotNegative, Positive, Table

Arguments = Mapping[str, str | float]


class Argument(Table):
    """One argument of a command, and the values that it may take."""

    name: Identifier
    type: NumberType
    min: float | None = None
    max: float | None = None
    choices: dict[str, int] = {}
    unit: str = ""

    @property
    def allowed(self) -> str:
        if self.choices:
            return "|".join(self.choices)
        if self.min is None and self.max is None:
            return self.type
        ends = ("" if end is None else f"{end:g}" for end in (self.min, self.max))
        return "..".join(ends) + (f" {self.unit}" if self.unit else "")

    def check(self, given: str | float) -> str | float:
        """The argument in its one spelling."""
        if self.choices:
            for choice in self.choices:
                if choice.lower() == str(given).strip().lower():
                    return choice
            raise StationError(f"{self.name} is {str(given)[:30]!r}; {suggestion(str(given), self.choices)}")
        try:
            value = _number(given)
            if self.type[0] != "f" and value != int(value):
                raise ValueError
            pack_number(value, self.type, "big")
        except (ValueError, OverflowError):
            kind = "number" if self.type[0] == "f" else "whole number"
            raise StationError(f"{self.name} is {str(given)[:30]!r}; give a {kind}: {self.allowed}") from None
        if (self.min is not None and value < self.min) or (self.max is not None and value > self.max):
            raise StationError(f"{self.name} is {value:g}, outside its range of {self.allowed}")
        return value if self.type[0] == "f" else int(value)

    def number(self, checked: str | float) -> float:
        return self.choices[checked] if isinstance(checked, str) else checked


def _number(given: str | float) -> float:
    try:
        return int(str(given), 0)
    except ValueError:
        if not math.isfinite(value := float(given)):
            raise
        return value


class Raising(Table):
    """Pairs an argument with the telemetry value that it sets, to tell whether a command raises that value."""

    argument: str
    value: str


class Condition(Table):
    """What fresh telemetry must show before a command may be sent."""

    value: str
    below: float | None = None
    above: float | None = None
    equals: float | None = None
    max_age_s: Positive = 60.0
    when_raising: Raising | None = None
    """The condition applies only if this argument is above this present value."""
    refuse: bool = False
    """Rejects the command at once, where it would otherwise wait for the condition."""


class Command(Table):
    """One thing that the satellite can be told: its bytes, when it is safe, and what shows that it worked."""

    opcode: Hex
    help: str = ""
    arguments: tuple[Argument, ...] = ()
    conditions: tuple[Condition, ...] = ()
    confirm: dict[str, str | float] = {}
    """Telemetry that shows success: each value's name, and the argument or number that it must equal."""
    hazard: str | None = None
    urgent: bool = False
    silences: bool = False
    """It turns the satellite's transmitter off, so a full disk or stale elements do not hold it."""
    provisional: bool = False
    reply_bytes: Annotated[int, Field(ge=0, le=1_000_000)] = 128

    def check(self, given: Arguments) -> dict[str, str | float]:
        names = [argument.name for argument in self.arguments]
        for name in given:
            if name not in names:
                raise StationError(
                    f"no argument {name[:30]!r}; " + (suggestion(name, names) if names else "it takes none")
                )
        if missing := [f"{each.name}={each.allowed}" for each in self.arguments if each.name not in given]:
            raise StationError("missing " + ", ".join(missing))
        return {argument.name: argument.check(given[argument.name]) for argument in self.arguments}

    def numbers(self, checked: Arguments) -> dict[str, float]:
        return {argument.name: argument.number(checked[argument.name]) for argument in self.arguments}

    def payload(self, checked: Arguments, byte_order: ByteOrder) -> bytes:
        numbers = self.numbers(checked)
        return self.opcode + b"".join(pack_number(numbers[a.name], a.type, byte_order) for a in self.arguments)

    def expected(self, checked: Arguments) -> dict[str, float]:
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
    """A plain command has no counter, so it is not acknowledged and never sent twice."""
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
