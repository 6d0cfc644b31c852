"""What the daemon hands to each of its parts."""

from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.archive.runs import AuditLog
from groundstation.base.clock import Clock, Signal
from groundstation.base.text import printable
from groundstation.daemon.base.archive_worker import ArchiveReader
from groundstation.daemon.base.arming import Arming
from groundstation.daemon.base.publisher import EventPublisher
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.base.turns import Turns
from groundstation.daemon.base.waivers import Waivers
from groundstation.devices.link import PeerLink
from groundstation.operations.alarms import Finding
from groundstation.settings.model import Settings

_LONGEST_AUDIT_TEXT = 4000


@dataclass(frozen=True)
class DaemonContext:
    """The services that every part uses. It holds no part's state, and can write nothing but the audit record."""

    clock: Clock
    archive: ArchiveReader
    publisher: EventPublisher
    arming: Arming
    turns: Turns
    report: Callable[[Finding], None]
    """Reports a finding to the alarm manager. Reporting it again changes nothing."""
    _settings: Callable[[], Settings]
    _audit_log: StoreWriter[AuditLog]
    waivers: Waivers = field(default_factory=Waivers)
    changed: Signal = field(default_factory=Signal)
    """Fires at each tick of the tracker, and whenever else a command might have become sendable."""
    status_changed: Signal = field(default_factory=Signal)

    @property
    def settings(self) -> Settings:
        """The settings in use. A reload replaces them, so do not keep them across a wait."""
        return self._settings()

    def note_change(self) -> None:
        """Wake the queue and the outlets, for a change that operators should see at once."""
        self.changed.fire()
        self.status_changed.fire()
        self.publisher.has_more.fire()

    def audit(self, operator: str, action: str, detail: str, refusal: str | None = None) -> None:
        entry = self.clock.now(), operator, action, _shortened(detail), refusal and _shortened(refusal)
        self._audit_log.write_soon(lambda log: log.add(*entry))

    def link(self, name: str, clock: Clock | None = None) -> PeerLink:
        return PeerLink(name, clock or self.clock, self.note_change)


def _shortened(text: str) -> str:
    return printable(text[:_LONGEST_AUDIT_TEXT])
