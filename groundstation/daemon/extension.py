"""The hooks by which a kind of satellite adds to the daemon, without the generic code knowing its values."""

import importlib
from collections.abc import Iterable
from typing import ClassVar

from groundstation.daemon.base.announcer import Topics
from groundstation.daemon.base.points import Point
from groundstation.daemon.base.routes import Route
from groundstation.daemon.base.supervisor import Service
from groundstation.daemon.commanding.checks import Proposal
from groundstation.daemon.parts import Parts
from groundstation.messages.commands import Check
from groundstation.messages.status import SatelliteStatus

EXTENSIONS = ("groundstation.pansat.extension:BoardsExtension",)
"""By name, since they import the daemon."""


class Extension:
    """Does nothing. A subclass overrides the hooks that it needs, and acts only for the missions that ask for it."""

    topics: ClassVar[Topics] = {}
    metrics: ClassVar[dict[str, str]] = {}
    """Each metric's name, without the prefix, and its meaning."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts

    def checks(self, proposal: Proposal) -> Iterable[Check]:
        """Further conditions for a command."""
        return ()

    def add_to_status(self, status: SatelliteStatus) -> SatelliteStatus:
        return status

    def points(self, status: SatelliteStatus) -> Iterable[Point]:
        return ()

    def services(self) -> Iterable[tuple[str, Service]]:
        """Asked at start-up and after each reload."""
        return ()

    def routes(self) -> Iterable[Route]:
        """Further requests for the control socket."""
        return ()


def extension_types() -> list[type[Extension]]:
    places = (each.partition(":") for each in EXTENSIONS)
    return [getattr(importlib.import_module(module), name) for module, _, name in places]
