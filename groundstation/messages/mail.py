"""Mail, as the daemon, the archive and the clients share it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.base.times import Instant

Box: TypeAlias = Literal["in", "out"]
MailState: TypeAlias = Literal[
    "draft", "waiting", "sending", "sent", "failed", "cancelled", "listed", "receiving", "received", "gone"
]
TO_UPLOAD: tuple[MailState, ...] = ("waiting", "sending")
TO_DOWNLOAD: tuple[MailState, ...] = ("listed", "receiving")


@dataclass(frozen=True)
class MailItem:
    """One file: in the outbox, in the satellite's directory, or on its way here. Its texts may come off the air."""

    id: int
    satellite: str
    box: Box
    state: MailState
    number: int | None
    """The satellite's number for the file."""
    source: str
    destination: str
    title: str
    file_name: str
    size_bytes: int | None
    """The file's size with its header, or None until the header has been heard."""
    done_bytes: int
    time: Instant
    """When its state last changed."""
    is_wanted: bool = False
    """Whether it is addressed to us, or an operator has asked for it. Others are kept only as far as overheard."""
    is_read: bool = False
    operator: str | None = None
    mode: str | None = None
    """The data mode that its upload is to use."""
    detail: str = ""
    finishes: Instant | None = None
    """The AOS of the pass in which its transfer should finish, by the link budget."""

    @property
    def is_under_way(self) -> bool:
        return self.state in TO_UPLOAD or (self.state in TO_DOWNLOAD and self.is_wanted)

    @property
    def progress(self) -> str:
        share = f" {100 * self.done_bytes // self.size_bytes} %" if self.size_bytes else ""
        return self.state + share if self.state in ("sending", "receiving") else self.state


@dataclass(frozen=True)
class MailStatus:
    """One satellite's mail at a glance."""

    unread: int
    to_upload: int
    to_download: int
    upload_bytes_left: int
    download_bytes_left: int
    items: list[MailItem]
    """The first few that are under way, and the latest that have ended."""


@dataclass(frozen=True)
class MailMove:
    """The progress of one file in one pass."""

    item: MailItem
    moved_bytes: int
    state: str
