"""What the daemon hands to each of its parts."""

from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.clock import Clock, Signal
from groundstation.daemon.base.announcer import Announcer
from groundstation.daemon.base.archivist import Archivist
from groundstation.daemon.base.arming import Arming
from groundstation.daemon.base.turns import Turns
from groundstation.daemon.base.waivers import Waivers
from groundstation.devices.link import PeerLink
from groundstation.operations.alarms import Finding
from groundstation.settings.load import Settings
from groundstation.text import printable

_LONGEST_AUDIT_TEXT = 4000


@dataclass(frozen=True)
class Commons:
    """The services that every part uses. It holds no part's state."""

    clock: Clock
    archivist: Archivist
    announcer: Announcer
    arming: Arming
    report: Callable[[Finding], None]
    """Tells the alarms how something stands. Saying it again changes nothing."""
    settings_now: Callable[[], Settings]
    turns: Turns
    waivers: Waivers = field(default_factory=Waivers)
    changed: Signal = field(default_factory=Signal)
    """Fires at each tick of the tracker, and whenever else a command might have become sendable."""
    status_changed: Signal = field(default_factory=Signal)

    @property
    def settings(self) -> Settings:
        """A reload replaces them, so do not keep them across a wait."""
        return self.settings_now()

    def note_change(self) -> None:
        """For a change that operators should see at once."""
        self.changed.fire()
        self.status_changed.fire()
        self.announcer.news.fire()

    def audit(self, operator: str, action: str, detail: str, refusal: str | None = None) -> None:
        entry = self.clock.now(), operator, action, _kept(detail), refusal and _kept(refusal)
        self.archivist.write_soon(lambda archive: archive.audit.add(*entry))

    def link(self, name: str, clock: Clock | None = None) -> PeerLink:
        return PeerLink(name, clock or self.clock, self.note_change)


def _kept(text: str) -> str:
    return printable(text[:_LONGEST_AUDIT_TEXT])
