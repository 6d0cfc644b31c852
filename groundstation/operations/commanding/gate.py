"""The transmit gate, whose checks decide whether the station may transmit."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import DAY_S, span
from groundstation.messages.commands import Check, CheckName
from groundstation.mission.schema.commands import Command, Condition
from groundstation.settings.sections import RotatorSection, StationFile

_PLACEHOLDERS = {"N0CALL", "NOCALL", "MYCALL", "N0CAL", "N0NE", "XX0XXX"}
# A licensee has to be able to silence the satellite, and none of these makes a transmission unlawful or unsafe.
_PASSED_OVER_TO_SILENCE = (CheckName.ARCHIVE, CheckName.ELEMENTS, CheckName.PARTNERS)
_LOCAL = (CheckName.ARMED, CheckName.CALLSIGN, CheckName.POWER, CheckName.ARCHIVE, CheckName.TNC, CheckName.ANTENNA)
_ON_A_WIRE = (CheckName.ARMED, CheckName.KEY, CheckName.ARCHIVE, CheckName.TNC)
WAIVABLE = (
    CheckName.ELEMENTS,
    CheckName.HORIZON,
    CheckName.SCHEDULE,
    CheckName.TIME_LEFT,
    CheckName.UPLINK_MARGIN,
    CheckName.ANTENNA,
    CheckName.POINTING,
    CheckName.RADIO,
    CheckName.PARTNERS,
)
_NEVER_WAIVED: dict[str, str] = {
    **dict.fromkeys(
        (CheckName.ARMED, "arming", CheckName.CALLSIGN, CheckName.POWER), "it keeps the station within its licence"
    ),
    **dict.fromkeys(
        (CheckName.KEY, CheckName.TNC, CheckName.COUNTER),
        "without it there is nothing to send, or nothing to send it with",
    ),
    CheckName.ARCHIVE: "a counter that is not written down could be used twice",
}


@dataclass(frozen=True)
class Situation:
    """The facts that the gate judges, gathered at one moment."""

    is_armed: bool
    key_problem: str | None
    archive_problem: str | None
    tnc_problem: str | None
    is_up: bool
    seconds_left: float
    """The time until LOS, or until the antenna turns to another satellite."""
    seconds_needed: float
    has_antenna: bool
    element_age_s: float | None
    uplink_margin_db: float | None
    """The predicted uplink margin, or None for a mission with no link budget."""
    power_w: float
    cap_w: float
    pointing_error_deg: float | None
    antenna_held_by: str | None
    is_radio_ready: bool | None
    """Whether the radio is ready, or None for a channel with no radio that transmits."""
    radio_problem: str = "the radio is not connected"
    is_antenna_blind: bool = False
    """Whether the antenna's position cannot be read. If so, any pointing error is only an estimate."""


@dataclass(frozen=True)
class Latest:
    """A telemetry value, and how long ago it was last known to be true."""

    value: float | None
    age_s: float


def is_real_callsign(callsign: str) -> bool:
    base = callsign.partition("-")[0]
    return base not in _PLACEHOLDERS and not base.isalpha() and not base.isdigit()


def station_checks(now: Situation, settings: StationFile) -> list[Check]:
    """Return the checks that every transmission must pass. Those that an operator can fix come first."""
    callsign, limits = settings.station.callsign, settings.transmitter
    age_s, max_age_s = now.element_age_s, settings.elements.max_age_days * DAY_S
    checks = [
        _check(
            CheckName.ARMED, now.is_armed, "the station is armed", "the station is disarmed; run `groundstation arm`"
        ),
        _check(
            CheckName.CALLSIGN, is_real_callsign(callsign), callsign, f"{callsign} is no real callsign; set your own"
        ),
        _check(CheckName.KEY, not now.key_problem, "at hand, or not needed", now.key_problem or ""),
        Check(CheckName.POWER, now.power_w <= now.cap_w, f"{now.power_w:g} W, and the cap is {now.cap_w:g} W"),
        Check(
            CheckName.ELEMENTS,
            age_s is not None and age_s <= max_age_s,
            "there are none" if age_s is None else f"{span(age_s)} old, and the limit is {span(max_age_s)}",
        ),
        _check(CheckName.ARCHIVE, not now.archive_problem, "it can be written", now.archive_problem or ""),
        _check(CheckName.TNC, not now.tnc_problem, "connected", now.tnc_problem or ""),
        _check(CheckName.HORIZON, now.is_up, "the satellite is up", "the satellite is below the horizon"),
        _check(
            CheckName.SCHEDULE, now.has_antenna, "the antenna is its own", "the schedule does not give it the antenna"
        ),
        _check(
            CheckName.TIME_LEFT,
            now.seconds_left >= now.seconds_needed,
            "enough for the answer",
            f"the pass has less than the {span(now.seconds_needed)} that this needs",
        ),
    ]
    if now.uplink_margin_db is not None:
        floor_db = limits.min_uplink_margin_db
        detail = f"{now.uplink_margin_db:.1f} dB, and the floor is {floor_db:g} dB"
        checks.append(Check(CheckName.UPLINK_MARGIN, now.uplink_margin_db > floor_db, detail))
    if settings.rotator:
        held = f"{now.antenna_held_by} holds it, and someone may be on the mast; run `groundstation rotator resume`"
        checks.append(_check(CheckName.ANTENNA, not now.antenna_held_by, "it follows the schedule", held))
        checks.append(_pointing_check(now, settings.rotator, limits.max_pointing_error_deg))
    if now.is_radio_ready is not None:
        checks.append(_check(CheckName.RADIO, now.is_radio_ready, "connected", now.radio_problem))
    return checks


def _pointing_check(now: Situation, rotator: RotatorSection, limit_deg: float) -> Check:
    if now.is_antenna_blind and rotator.readback:
        detail = "the rotator cannot be read; to transmit by reckoning, set rotator.readback = false"
        return Check(CheckName.POINTING, False, detail)
    if now.pointing_error_deg is None:
        return Check(CheckName.POINTING, False, "the antenna's position is not known")
    basis = "not measured; by reckoning " if now.is_antenna_blind else ""
    detail = f"{basis}{now.pointing_error_deg:.1f}° off, and the limit is {limit_deg:g}°"
    return Check(CheckName.POINTING, now.pointing_error_deg <= limit_deg, detail)


def local_checks(
    is_armed: bool,
    power_w: float,
    cap_w: float,
    archive_problem: str | None,
    tnc_problem: str | None,
    antenna_held_by: str | None,
    settings: StationFile,
) -> list[Check]:
    """Return the checks for transmitting to a station on the ground: those that do not concern a satellite."""
    no_orbit = False, 0.0, 0.0, False, None, None
    now = Situation(
        is_armed, None, archive_problem, tnc_problem, *no_orbit, power_w, cap_w, None, antenna_held_by, None
    )
    return [each for each in station_checks(now, settings) if each.name in _LOCAL]


def for_a_wire(checks: list[Check]) -> list[Check]:
    """Return the checks that hold on a wired channel, after one that says so. Nothing radiates, and nothing orbits."""
    marker = Check(CheckName.WIRED, True, "a cable, so orbit, pointing, power and callsign are not checked")
    return [marker, *(each for each in checks if each.name in _ON_A_WIRE)]


def for_silencing(checks: list[Check]) -> list[Check]:
    """Return the checks as they apply to a command that turns the satellite's transmitter off."""
    return with_overrides(checks, _PASSED_OVER_TO_SILENCE)


def with_overrides(checks: list[Check], names: Collection[str]) -> list[Check]:
    """Return the checks, with any failure among those named marked as overridden."""
    return [replace(each, ok=True, overridden=True) if not each.ok and each.name in names else each for each in checks]


def waivable(name: str) -> str:
    """Return the name of the check that an operator means, or raise StationError if it cannot be waived."""
    known = name.strip().lower().replace("_", " ").replace("-", " ")
    if known in _NEVER_WAIVED:
        raise StationError(f"the check {known} cannot be waived: {_NEVER_WAIVED[known]}")
    if known not in WAIVABLE:
        raise StationError(f"the gate has no check {name[:30]!r} to waive; {suggestion(known, WAIVABLE)}")
    return known


def telemetry_checks(command: Command, numbers: Mapping[str, float], latest: Mapping[str, Latest]) -> list[Check]:
    return [_telemetry_check(condition, numbers, latest) for condition in command.conditions]


def first_failure(checks: list[Check]) -> Check | None:
    """Return the first check that fails, or None if all pass."""
    return next((check for check in checks if not check.ok), None)


def _check(name: CheckName, ok: bool, good: str, bad: str) -> Check:
    return Check(name, ok, good if ok else bad)


def _telemetry_check(condition: Condition, numbers: Mapping[str, float], latest: Mapping[str, Latest]) -> Check:
    def fresh(value_name: str) -> float | None:
        found = latest.get(value_name, Latest(None, math.inf))
        return found.value if found.age_s <= condition.max_age_s else None

    name = f"telemetry {condition.value}"
    if raising := condition.when_raising:
        present = fresh(raising.value)
        if present is None:
            return Check(name, False, f"no reading of {raising.value} in the last {span(condition.max_age_s)}")
        if numbers[raising.argument] <= present:
            return Check(name, True, f"{raising.value} is not being raised")
    value = fresh(condition.value)
    if value is None:
        return Check(name, False, f"no reading of {condition.value} in the last {span(condition.max_age_s)}")
    for wanted, bound, holds in (
        ("below ", condition.below, condition.below is None or value < condition.below),
        ("above ", condition.above, condition.above is None or value > condition.above),
        ("", condition.equals, condition.equals is None or value == condition.equals),
    ):
        if not holds:
            detail = f"{condition.value} is {value:.4g}, and must be {wanted}{bound:g}"
            return Check(name, False, detail, refuses=condition.refuse)
    return Check(name, True, f"{condition.value} is {value:.4g}")
