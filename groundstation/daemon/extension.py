"""The hooks by which a kind of satellite adds to the daemon, without the generic code knowing its values."""

import pkgutil
from collections.abc import Iterable
from typing import ClassVar

from groundstation.daemon.base.counts import Point
from groundstation.daemon.base.publisher import Topics
from groundstation.daemon.base.routes import Route
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.commanding.checks import Proposal
from groundstation.daemon.parts import Parts
from groundstation.messages.commands import Check
from groundstation.messages.status import SatelliteStatus

EXTENSIONS = ("groundstation.pansat.extension:BoardsExtension",)
"""The extensions' classes. They are given by name, since they import the daemon."""


class Extension:
    """The base of extensions. A subclass overrides the hooks that it needs, and acts only for missions that ask."""

    topics: ClassVar[Topics] = {}
    metrics: ClassVar[dict[str, str]] = {}
    """Each metric's name, without the prefix, and its meaning."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    def checks(self, proposal: Proposal) -> Iterable[Check]:
        """Return further checks that a command must pass."""
        return ()

    def add_to_status(self, status: SatelliteStatus) -> SatelliteStatus:
        return status

    def points(self, status: SatelliteStatus) -> Iterable[Point]:
        return ()

    def services(self) -> Iterable[tuple[str, Service]]:
        """Return further services. It is called at start-up and after each reload."""
        return ()

    def routes(self) -> Iterable[Route]:
        """Return further routes for the control socket."""
        return ()


def extension_types() -> list[type[Extension]]:
    return [pkgutil.resolve_name(each) for each in EXTENSIONS]
