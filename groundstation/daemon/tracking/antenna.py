"""The antenna's state, and an operator's hold on it."""

import logging
from dataclasses import replace

from groundstation.archive.keys import KeyStore
from groundstation.base.clock import Signal
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.tracking.snapshot import AntennaState
from groundstation.devices.link import PeerLink
from groundstation.operations.tracking.rotator_frame import Position
from groundstation.operations.tracking.rotator_plan import as_bearing, within_limits
from groundstation.settings.sections import RotatorSection

log = logging.getLogger(__name__)


class Antenna:
    """The antenna's state, which the driver reports and operators steer. A reload may replace the driver, not this."""

    def __init__(self, context: DaemonContext, store: StoreWriter[KeyStore]) -> None:
        self._context, self._store = context, store
        held_by, held_at = store.at_start.recall("antenna", [None, None])
        self.state = AntennaState(held_by=held_by, held_at=tuple(held_at) if held_at else None)
        self.steered = Signal()
        self.limits: RotatorSection | None = None
        """The narrower of the station file's limits and the rotator's own."""
        self.link: PeerLink | None = None

    def steer(self, choice: str, position: Position | None, operator: str) -> None:
        """Carry out an operator's order to the rotator. It takes effect at once, even if it cannot be stored."""
        limits, link = self.limits, self.link
        if not (self._context.settings.file.rotator and limits and link):
            raise StationError("the station file has no [rotator]")
        position = position and as_bearing(limits, position)
        if choice == "point" and (position is None or within_limits(limits, *position) != position):
            ranges = "azimuth {:g} to {:g}° and elevation {:g} to {:g}°".format(
                *limits.azimuth_range_deg, *limits.elevation_range_deg
            )
            raise StationError(f"{position} is outside the rotator's limits: {ranges}")
        if choice in ("point", "park") and not link.is_up:
            raise StationError(f"the rotator is not connected: {link.detail}")
        held_by = None if choice == "resume" else operator
        held_at = {"point": position, "park": limits.park_deg}.get(choice)
        self.state = replace(self.state, held_by=held_by, held_at=held_at)
        log.info("%s tells the rotator to %s", operator, choice)
        self.steered.fire()
        self._context.note_change()
        # Someone may be on the mast, so the hold outlasts a restart.
        self._store.write_soon(lambda store: store.remember("antenna", [held_by, held_at]))
