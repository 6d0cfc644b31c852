"""What a client can ask of the daemon about mail and connections."""

from dataclasses import dataclass
from typing import Literal

from groundstation.messages.mail import MailItem
from groundstation.messages.requests import Request

MAX_PART_BYTES = 1 << 16


@dataclass(frozen=True)
class BeginMail(Request[MailItem]):
    """Starts a message. Its body follows in parts, since a request is smaller than a file may be."""

    action = "mail_begin"
    to: list[str]
    title: str = ""
    file_name: str = ""
    satellite: str | None = None
    mode: str | None = None
    procedure: int | None = None


@dataclass(frozen=True)
class AddToMail(Request[MailItem]):
    """Adds to a draft's body, and with `is_last` puts it in the outbox."""

    action = "mail_add"
    is_audited = False
    id: int
    hex: str
    is_last: bool


@dataclass(frozen=True)
class ChangeMail(Request[MailItem]):
    """Asks for a listed file, withdraws or retries a transfer, notes that a file was read, or deletes it here."""

    action = "mail_change"
    id: int
    change: Literal["get", "cancel", "retry", "read", "delete"]


@dataclass(frozen=True)
class ListTransfers(Request[list[MailItem]]):
    """Asks for the transfers under way, each with the pass in which it should finish."""

    action = "mail_transfers"
    role = "observer"


@dataclass(frozen=True)
class TerminalState:
    """How a terminal's connection stands, and what the peer has sent since this was last asked."""

    id: int
    phase: str
    hex: str
    unacknowledged_bytes: int
    problem: str | None


@dataclass(frozen=True)
class OpenTerminal(Request[TerminalState]):
    """Calls a station, or waits for its call."""

    action = "terminal_open"
    callsign: str
    satellite: str | None = None
    local_baud: float | None = None
    """The baud rate for a station on the ground, which needs no pass."""
    channel: str | None = None
    answers: bool = False
    may_extend: bool = True


@dataclass(frozen=True)
class UseTerminal(Request[TerminalState]):
    """Sends some bytes, and waits a moment for a change. A terminal that is not used for a while is dropped."""

    action = "terminal_use"
    is_audited = False
    is_transient = True
    id: int
    hex: str = ""
    then: Literal["stay", "close", "abort"] = "stay"
