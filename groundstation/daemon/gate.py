"""Puts the station's present state before the checks of the transmit gate."""

from collections.abc import Iterator

from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.errors import StationError
from groundstation.mission.boards import Order
from groundstation.mission.model import Mode
from groundstation.operations.gate import Check, Situation, holding, station_checks, telemetry_checks
from groundstation.protocol.ax25 import bits_on_air
from groundstation.settings.keys import read_key
from groundstation.times import DAY_S

_COMMAND_BYTES = 64
_EXCHANGES_FOR_A_PROVISIONAL_CHANGE = 4


def gate_checks(
    station: Station,
    satellite: Satellite,
    order: Order | None = None,
    mode: Mode | None = None,
    *,
    is_retry: bool = False,
) -> list[Check]:
    """Every check, as things stand at this moment. With no order, those that any transmission passes."""
    mode = mode or mode_for(station, satellite, order)
    if order is None:
        return _station_checks(station, satellite, mode, exchange_s(station, satellite, mode, 0))
    command = satellite.mission.command(order.name)
    needed_s = exchange_s(station, satellite, mode, command.reply_bytes)
    if command.provisional and not is_retry:
        needed_s *= _EXCHANGES_FOR_A_PROVISIONAL_CHANGE
    elif command.urgent:
        needed_s = bits_on_air(_COMMAND_BYTES) / mode.rate_bps
    return [
        *_station_checks(station, satellite, mode, needed_s),
        *telemetry_checks(command, command.numbers(order.arguments), satellite.ages(station.clock.monotonic())),
        *_stays_in_reach(station, satellite, mode, command.expected(order.arguments), is_retry),
    ]


def exchange_s(station: Station, satellite: Satellite, mode: Mode, reply_bytes: int) -> float:
    """From giving the TNC a command to the latest that its answer may end."""
    tnc = station.settings.file.tnc
    air_s = bits_on_air(_COMMAND_BYTES + reply_bytes) / mode.rate_bps
    return air_s + satellite.mission.commanding.turnaround_s + (tnc.reply_allowance_s if tnc else 0.0)


def mode_for(station: Station, satellite: Satellite, order: Order | None) -> Mode:
    """As last reported. If the gate bars that, calls and urgent commands try the one that it goes back to."""
    mission, tnc = satellite.mission, station.settings.file.tnc
    present = satellite.mode or mission.modes[0]
    if not order or not (order.name == mission.commanding.poll_command or mission.command(order.name).urgent):
        return present
    if (held := _bar_to(station, satellite, present)) is None:
        return present
    if tnc and tnc.mode_ports:
        return mission.modes[0]
    # The modem chooses the mode, so go by the last report unless it is in doubt, and never risk the power cap.
    is_stale = satellite.value(mission.commanding.mode_value, station.clock.monotonic() - DAY_S) is None
    return mission.modes[0] if (is_stale or satellite.has_change_pending) and held.name != "power" else present


def _station_checks(station: Station, satellite: Satellite, mode: Mode, needed_s: float) -> list[Check]:
    now, look = station.clock.now(), station.look(satellite)
    error_deg = station.pointing_error_deg(look)
    budget = station.budget(satellite, look.slant_range_km, mode, error_deg) if look else None
    slot = satellite.contact.booking.slot_at(now) if satellite.contact else None
    situation = Situation(
        is_armed=station.armed_s > 0,
        key_problem=_key_problem(satellite),
        is_tnc_ready=station.tnc is not None and station.tnc.is_ready,
        is_up=station.is_up(look),
        seconds_left=slot.end - now if slot else 0.0,
        seconds_needed=needed_s,
        has_antenna=slot is not None,
        element_age_s=satellite.orbit.elements.age_s(now) if satellite.orbit else None,
        uplink_margin_db=budget.uplink.margin_db if budget else None,
        power_w=station.settings.power_w(mode),
        cap_w=station.settings.power_cap_w(mode),
        pointing_error_deg=error_deg,
        is_radio_ready="radio" in station.links and station.links["radio"].is_up,
    )
    return station_checks(situation, station.settings.file)


def _stays_in_reach(
    station: Station, satellite: Satellite, mode: Mode, expected: dict[str, float], is_retry: bool
) -> Iterator[Check]:
    """A command must not leave the satellite where it could not be called, or heard."""
    mission = satellite.mission
    target = mission.mode_numbered(expected.get(mission.commanding.mode_value or ""))
    if target and target != mode:
        held = _bar_to(station, satellite, target)
        yield Check("new mode", not held, f"in {target.name} mode: {held.detail}" if held else target.name)
    look = station.look(satellite) if mission.rf_boards and "power_dbm" in expected and not is_retry else None
    budget = station.budget(satellite, look.slant_range_km, mode) if look and station.is_up(look) else None
    if budget and (drop_db := budget.downlink.power_dbm - expected["power_dbm"]) > 0:
        margin_db = budget.downlink.margin_db - drop_db
        yield Check("new power", margin_db >= 0, f"the downlink's margin would be {margin_db:.1f} dB", refuses=True)


def _bar_to(station: Station, satellite: Satellite, mode: Mode) -> Check | None:
    checks = _station_checks(station, satellite, mode, 0)
    return holding([check for check in checks if check.name in ("power", "uplink margin")])


def _key_problem(satellite: Satellite) -> str | None:
    try:
        if satellite.settings.is_signed:
            read_key(satellite.settings.key_file)
    except StationError as error:
        return str(error)
    return None
