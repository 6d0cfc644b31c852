"""The public Python interface. What is named here keeps working; every other module is private."""

from groundstation.base.errors import StationError
from groundstation.base.times import iso, parse_time
from groundstation.messages.commands import CommandRecord
from groundstation.messages.events import FlightEvent
from groundstation.messages.mail import MailItem
from groundstation.messages.passes import Booking
from groundstation.messages.runs import Approval
from groundstation.messages.status import Status
from groundstation.mission.decode.decoder import Decoded, Decoder, Readings
from groundstation.mission.load import load_mission
from groundstation.orbit.element_files import ElementFile, parse_elements, read_elements
from groundstation.orbit.elements import ElementSet, design_orbit, nearest_sets
from groundstation.orbit.look import Look, Orbit, doppler_hz
from groundstation.orbit.passes import Forecast, Pass, find_passes
from groundstation.orbit.site import Horizon, Site
from groundstation.protocol.frame_files import FiledFrame, FrameFile, read_frames
from groundstation.rf.boards.states import BoardState, all_states
from groundstation.rf.link import Budget, Direction, Link, slant_range_km
from groundstation.scripting.station import ProcedureStopped, Station, TimedOut, connect
from groundstation.settings.load import default_settings as _default_settings

__all__ = [
    "Approval",
    "BoardState",
    "Booking",
    "Budget",
    "CommandRecord",
    "Decoded",
    "Decoder",
    "Direction",
    "ElementFile",
    "ElementSet",
    "FiledFrame",
    "FlightEvent",
    "Forecast",
    "FrameFile",
    "Horizon",
    "Link",
    "Look",
    "MailItem",
    "Orbit",
    "Pass",
    "ProcedureStopped",
    "Readings",
    "Site",
    "Station",
    "StationError",
    "Status",
    "TimedOut",
    "all_states",
    "connect",
    "design_orbit",
    "doppler_hz",
    "find_passes",
    "iso",
    "load_mission",
    "nearest_sets",
    "pansat_link",
    "parse_elements",
    "parse_time",
    "read_elements",
    "read_frames",
    "slant_range_km",
]


def pansat_link() -> Link:
    """Return the link between PANSAT and the Monterey station, with the figures of the thesis."""
    link = _default_settings().satellites[0].link
    assert link is not None
    return link
