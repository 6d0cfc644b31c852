"""The antenna's state, and an operator's hold on it."""

import logging
from dataclasses import replace

from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.tracking.snapshot import AntennaState
from groundstation.devices.link import PeerLink
from groundstation.errors import StationError
from groundstation.operations.rotator_frame import Position
from groundstation.operations.rotator_plan import as_bearing, within_limits
from groundstation.settings.sections import RotatorSection

log = logging.getLogger(__name__)


class Antenna:
    """Outlives the rotator's driver, which a reload may replace. The driver reports to it, and operators steer it."""

    def __init__(self, commons: Commons) -> None:
        self._commons = commons
        held_by, held_at = commons.archivist.at_start.recall("antenna", [None, None])
        self.state = AntennaState(held_by=held_by, held_at=tuple(held_at) if held_at else None)
        self.steered = Signal()
        self.limits: RotatorSection | None = None
        """The narrower of the station file's and the rotator's own."""
        self.link: PeerLink | None = None

    def steer(self, choice: str, position: Position | None, operator: str) -> None:
        """It takes effect at once, even if it cannot be written down."""
        limits, link = self.limits, self.link
        if not (self._commons.settings.file.rotator and limits and link):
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
        self._commons.note_change()
        # Someone may be on the mast, so the hold outlasts a restart.
        self._commons.archivist.write_soon(lambda archive: archive.remember("antenna", [held_by, held_at]))
