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
    """A request to the daemon. On the socket it is one JSON line: `action`, its fields, and perhaps a `request_id`."""

    action: ClassVar[str]
    role: ClassVar[Role] = "operator"
    """The lowest role that may make it. A request that needs more than an observer goes into the audit record."""
    is_audited: ClassVar[bool] = True
    is_transient: ClassVar[bool] = False
    """Whether its id is kept only briefly, in memory, because it comes often and means nothing after a restart."""
    is_urgent: ClassVar[bool] = False
    """Whether it is answered without waiting for the disk."""
    # The daemon checks requests with pydantic, which clients need not load.
    __pydantic_config__: ClassVar[Any] = {"extra": "forbid", "allow_inf_nan": False}


@dataclass(frozen=True)
class GetStatus(Request[Status]):
    """Asks for the station's status."""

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
    hazards_shown: list[str] | None = None
    """The warnings that the operator saw. A hazard that is not among them has not been accepted."""


@dataclass(frozen=True)
class GetCommand(Request[CommandRecord]):
    """Asks how far one command has come."""

    action = "command"
    role = "observer"
    id: int


@dataclass(frozen=True)
class ListWaiting(Request[list[CommandRecord]]):
    """Asks for every command that has not been sent, without their histories."""

    action = "waiting"
    role = "observer"


@dataclass(frozen=True)
class Cancel(Request[CommandRecord]):
    """Withdraws a command that has not been sent."""

    action = "cancel"
    id: int


@dataclass(frozen=True)
class Release(Request[list[CommandRecord]]):
    """Releases a command that is held because the archive was restored; with no id, every such command."""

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
    """Shelves an alarm until a time; with no time, unshelves it."""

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
    """Waives one check of the gate for a satellite's present or next pass, or withdraws the waiver."""

    action = "waive"
    check: str
    satellite: str | None = None
    withdraw: bool = False


@dataclass(frozen=True)
class Approve(Request[Approval]):
    """Approves one command or one waiver."""

    action = "approve"
    id: str
    digest: str | None = None
    """The digest of the `Approval` that the operator saw."""


@dataclass(frozen=True)
class ImportFrames(Request[dict[str, int]]):
    """Imports frames from a file, each given as its time or None, its bytes in hex, and its copy number."""

    action = "import_frames"
    is_audited = False
    is_transient = True
    frames: list[tuple[float | None, str, int]]
    untimed: float


@dataclass(frozen=True)
class DecodeAgain(Request[dict[str, int]]):
    """Decodes the next few frames again. The reply's `last_id` is where to go on from, or 0 at the end."""

    action = "redecode"
    role = "director"
    is_audited = False
    is_transient = True
    after_id: int
    start: float
    end: float
