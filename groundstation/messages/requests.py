"""What a client can ask of the daemon. Each request names the type of its reply."""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

from groundstation.messages.alarms import Alarm
from groundstation.messages.commands import CommandRecord, CounterStatus, Trial
from groundstation.messages.passes import Booking
from groundstation.messages.runs import Approval, Role
from groundstation.messages.status import Status

Answer = TypeVar("Answer")
Steps: TypeAlias = list[tuple[str, dict[str, int | float | str]]]
"""Commands by name, each with its arguments."""


class Request(Generic[Answer]):
    """On the socket a request is one line of JSON: its `action`, and its fields."""

    action: ClassVar[str]
    role: ClassVar[Role] = "operator"
    """The least that may ask it. What needs more than an observer goes into the audit record."""
    is_audited: ClassVar[bool] = True
    is_urgent: ClassVar[bool] = False
    """It is answered without waiting for the disk."""
    # The daemon checks requests with pydantic, which clients need not load.
    __pydantic_config__: ClassVar[Any] = {"extra": "forbid", "allow_inf_nan": False}


@dataclass(frozen=True)
class GetStatus(Request[Status]):
    """Asks how the station stands."""

    action = "status"
    role = "observer"


@dataclass(frozen=True)
class Arm(Request[Status]):
    """Allows the station to transmit for a time."""

    action = "arm"
    minutes: float


@dataclass(frozen=True)
class Disarm(Request[Status]):
    """Stops all transmission."""

    action = "disarm"
    is_urgent = True


@dataclass(frozen=True)
class Reload(Request[Status]):
    """Applies the station file as it is now."""

    action = "reload"
    role = "director"


@dataclass(frozen=True)
class TryCommands(Request[list[Trial]]):
    """Asks what would be sent, and what the gate would say. Nothing is queued."""

    action = "dry_run"
    role = "observer"
    steps: Steps
    satellite: str | None = None


@dataclass(frozen=True)
class Submit(Request[list[CommandRecord]]):
    """Queues one command, or several as a plan. Times are as an operator types them."""

    action = "submit"
    steps: Steps
    satellite: str | None = None
    at: str | None = None
    next_pass: bool = False
    expires: str | None = None
    accept_hazards: bool = False
    procedure: int | None = None


@dataclass(frozen=True)
class GetCommand(Request[CommandRecord]):
    """Asks how far one command has come."""

    action = "command"
    role = "observer"
    id: int


@dataclass(frozen=True)
class Cancel(Request[CommandRecord]):
    """Withdraws a command that has not been sent."""

    action = "cancel"
    id: int


@dataclass(frozen=True)
class Release(Request[list[CommandRecord]]):
    """Lets a command from a restored archive go after all; with no id, every such command."""

    action = "release"
    role = "director"
    id: int | None = None


@dataclass(frozen=True)
class UseCounter(Request[CounterStatus]):
    """Asks for a satellite's command counter, after setting it if a number is given."""

    action = "counter"
    role = "director"
    satellite: str | None = None
    set_to: int | None = None


@dataclass(frozen=True)
class Acknowledge(Request[list[Alarm]]):
    """Says that an operator has seen an alarm; with no id, every open one."""

    action = "acknowledge"
    id: str | None = None


@dataclass(frozen=True)
class Shelve(Request[list[Alarm]]):
    """Sets an alarm aside until a time; with no time, takes it back."""

    action = "shelve"
    id: str
    until: str | None = None


@dataclass(frozen=True)
class GetSchedule(Request[list[Booking]]):
    """Asks for the passes of the next two days."""

    action = "schedule"
    role = "observer"


@dataclass(frozen=True)
class ChoosePass(Request[list[Booking]]):
    """Skips or forces the pass at a time, or undoes that."""

    action = "override"
    satellite: str
    choice: Literal["skip", "force", "clear"]
    at: str | None = None


@dataclass(frozen=True)
class SteerAntenna(Request[Status]):
    """Takes the antenna away from the schedule, or hands it back."""

    action = "antenna"
    choice: Literal["point", "park", "stop", "resume"]
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class SetTimeOffset(Request[Status]):
    """Tells the station to expect a satellite so much later than its elements say."""

    action = "time_offset"
    seconds: float
    satellite: str | None = None


@dataclass(frozen=True)
class Waive(Request[Status]):
    """Passes over one check of the gate for a satellite's present or next pass, or takes that back."""

    action = "waive"
    check: str
    satellite: str | None = None
    withdraw: bool = False


@dataclass(frozen=True)
class Approve(Request[Approval]):
    """Gives a second person's word for one command or one waiver."""

    action = "approve"
    id: str


@dataclass(frozen=True)
class ImportFrames(Request[dict[str, int]]):
    """Adds some frames from a file: each with its time if it has one, in hex, and which copy of itself it is."""

    action = "import_frames"
    is_audited = False
    frames: list[tuple[float | None, str, int]]
    untimed: float


@dataclass(frozen=True)
class DecodeAgain(Request[dict[str, int]]):
    """Decodes the next few frames again. The reply's `last_id` is where to go on from, or 0 at the end."""

    action = "redecode"
    role = "director"
    is_audited = False
    after_id: int
    start: float
    end: float
