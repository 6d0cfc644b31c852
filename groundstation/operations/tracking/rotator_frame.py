"""Reconciles what the station file says of a rotator with what rotctld says, and with what its back end really does.

Plans are made in true bearings that run on, without a jump, from one of the rotator's stops to the other. So a
rotator with its stop in the south has the range -180 to 180°, whatever numbers its controller shows.
"""

from dataclasses import dataclass

from groundstation.base.errors import StationError
from groundstation.messages.status import DeviceNote
from groundstation.settings.sections import RotatorSection

Range = tuple[float, float]
Position = tuple[float, float]
"""Azimuth and elevation, in the rotator's own degrees."""

_GS232_MODELS = range(600, 700)
_GS232_ADVERTISED = (-180.0, 450.0)
_SLACK_DEG = 10.0
"""How far past a stop a reading may lie."""


@dataclass(frozen=True)
class Advertised:
    """What rotctld reports of itself. A program that only imitates rotctld reports nothing."""

    model: int | None = None
    azimuth_range_deg: Range | None = None
    elevation_range_deg: Range | None = None
    is_south_zero: bool = False
    is_azimuth_only: bool = False


@dataclass(frozen=True)
class RotatorFrame:
    """The limits that plans keep to, and the conversion between true positions and rotctld's."""

    limits: RotatorSection
    advertised: Advertised
    notes: tuple[DeviceNote, ...]

    @property
    def has_elevation(self) -> bool:
        return _span(self.limits.elevation_range_deg) > 0

    def to_device(self, position: Position) -> Position:
        azimuth, elevation = position
        if self.advertised.is_south_zero and azimuth >= 180:
            azimuth += 360  # Hamlib adds 180 to what is less than 180, and takes 180 from the rest.
        low, high = self.advertised.elevation_range_deg or (elevation, elevation)
        return azimuth, min(max(elevation, low), high)

    def readings_of(self, position: Position) -> list[Position]:
        """Return the positions that a reading may mean, likeliest first.

        Many controllers give the azimuth only from 0 to 360°.
        """
        low, high = self.limits.azimuth_range_deg
        turns = [position[0] + turn for turn in (0, -360, 360)]
        within = [each for each in turns if low <= each <= high]
        near = [each for each in turns if low - _SLACK_DEG <= each <= high + _SLACK_DEG]
        elevation = position[1] if self.has_elevation else self.limits.elevation_range_deg[0]
        return [(each, elevation) for each in within or near or turns[:1]]


def frame_for(settings: RotatorSection, advertised: Advertised) -> RotatorFrame:
    azimuth, azimuth_notes = _azimuth(settings.azimuth_range_deg, advertised)
    elevation, elevation_notes = _elevation(settings.elevation_range_deg, advertised)
    limits = settings.model_copy(update={"azimuth_range_deg": azimuth, "elevation_range_deg": elevation})
    return RotatorFrame(limits, advertised, (*azimuth_notes, *elevation_notes))


def apart_deg(a: Position, b: Position) -> Position:
    """Return the angle between two positions on each axis. Azimuths a whole turn apart point the same way."""
    return abs((a[0] - b[0] + 180) % 360 - 180), abs(a[1] - b[1])


def _azimuth(wanted: Range, advertised: Advertised) -> tuple[Range, list[DeviceNote]]:
    if (allowed := advertised.azimuth_range_deg) is None:
        return wanted, []
    notes, setting = [], "rotator.azimuth_range_deg"
    if advertised.model in _GS232_MODELS and allowed[0] < 0:
        # These back ends add 360 to a negative azimuth. Only the operator can know that the stop is not in the north.
        has_own_stop = _span(wanted) <= 360 and (wanted[0] < 0 or wanted[1] > _GS232_ADVERTISED[1])
        if advertised.is_south_zero or not (has_own_stop or allowed[1] < 360):
            # rotctld's offset moves both limits, and is added to each azimuth.
            offset_deg = allowed[0] - _GS232_ADVERTISED[0] if _span(allowed) == _span(_GS232_ADVERTISED) else 0.0
            allowed = 0.0 - offset_deg, allowed[1] - 2 * max(offset_deg, 0)
        else:
            text = (
                "a GS-232 is sent bearings from 0 to 360°, so with a stop in the north it would swing right round there"
            )
            notes.append(DeviceNote(text, f"unless its stop is in the south, begin {setting} at 0"))
    if advertised.is_south_zero:
        allowed = _shifted(allowed, -180)
        # A range from 0 is the controller's own scale, as its manual gives it.
        wanted = _shifted(wanted, -180) if wanted[0] == 0 else wanted
        notes.append(DeviceNote("rotctld has south_zero set, so passes are planned round a stop in the south"))
    found = max((_overlap(_shifted(wanted, turn), allowed) for turn in (0, -360, 360)), key=_span)
    if _span(wanted) >= 360 and _span(found) < (sky_deg := min(_span(allowed), 360)):
        low = min(max(wanted[0], allowed[0]), allowed[1] - sky_deg)
        found = low, low + sky_deg
    if _span(found) <= 0:
        raise StationError(f"rotctld allows azimuths from {_shown(allowed)}, which leaves nothing of {setting}")
    if abs(found[0] - wanted[0]) + abs(found[1] - wanted[1]) > 1:
        cost = "part of the sky is out of reach" if _span(found) < min(_span(wanted), 359) else "passes keep to that"
        text = f"its azimuth really runs from {_shown(found)}, not {_shown(wanted)}, so {cost}"
        notes.append(DeviceNote(text, f"set {setting} = [{found[0]:g}, {found[1]:g}], or widen rotctld's limits"))
    return found, notes


def _elevation(wanted: Range, advertised: Advertised) -> tuple[Range, list[DeviceNote]]:
    allowed, setting = advertised.elevation_range_deg or wanted, "rotator.elevation_range_deg"
    if _span(wanted) == 0 or _span(allowed) == 0 or advertised.is_azimuth_only:
        text = f"it turns in azimuth only, and the antenna is taken to stand at {wanted[0]:g}° of elevation"
        cost = "; the gate shuts while the satellite is further from that than transmitter.max_pointing_error_deg"
        advice = f"give the true angle, such as {setting} = [30, 30]" if _span(wanted) else ""
        return (wanted[0], wanted[0]), [DeviceNote(text + cost, advice)]
    if _span(found := _overlap(wanted, allowed)) < 0:
        raise StationError(f"rotctld allows elevations from {_shown(allowed)}, which leaves nothing of {setting}")
    if found == wanted:
        return found, []
    text = f"rotctld allows only elevations from {_shown(found)}, so passes keep to that"
    return found, [DeviceNote(text, f"widen rotctld's limits, or narrow {setting}")]


def _span(angles: Range) -> float:
    return angles[1] - angles[0]


def _shifted(angles: Range, by_deg: float) -> Range:
    return angles[0] + by_deg, angles[1] + by_deg


def _overlap(a: Range, b: Range) -> Range:
    return max(a[0], b[0]), min(a[1], b[1])


def _shown(angles: Range) -> str:
    return "{:g} to {:g}°".format(*angles)
