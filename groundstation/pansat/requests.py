"""The requests that the `rf` commands put to the daemon, and their replies."""

from dataclasses import dataclass

from groundstation.messages.requests import Request
from groundstation.pansat.diagnosis import Verdict
from groundstation.rf.boards.reported import RfState
from groundstation.rf.boards.states import Path


@dataclass(frozen=True)
class CheckoutReport:
    """What a checkout found, and the paths on which it left the satellite."""

    satellite: str
    verdicts: list[Verdict]
    faulty: list[str]
    is_complete: bool
    rx: Path
    tx: Path


@dataclass(frozen=True)
class GetRfState(Request[RfState]):
    """Asks how the boards were commanded, and how they are reported."""

    action = "rf"
    role = "observer"
    satellite: str | None = None


@dataclass(frozen=True)
class RunCheckout(Request[CheckoutReport]):
    """Tries every spare part. The reply comes when that is over."""

    action = "checkout"
    satellite: str | None = None
