"""The daemon's JSON as lines of text."""

from collections.abc import Iterable, Iterator
from typing import Any

from groundstation.cli.output import number, pairs, table, when
from groundstation.times import parse_time, span

_BAR_WIDTH, _BAR_DB = 20, 30.0


def status_lines(status: Any, *, commands_shown: int = 5) -> Iterator[str]:
    now = parse_time(status["time"])
    arming = (
        f"ARMED by {status['armed_by']} for {span(parse_time(status['armed_until']) - now)}"
        if status["armed"]
        else "disarmed"
    )
    yield (
        f"{status['station']} ({status['callsign']})  {when(status['time'])}  {arming}"
        + "  SIMULATION" * status["simulated"]
    )
    links = [
        f"{name} up" if link["up"] else f"{name} DOWN ({link['detail']})" for name, link in status["links"].items()
    ]
    yield _row("Links", ", ".join(links) or "none")
    if antenna := status["antenna"]:
        hold = f" by {antenna['held_by']}; it will not track until `rotator resume`" if antenna["held_by"] else ""
        angles = ", ".join(number(antenna[axis], ".1f", "°") for axis in ("azimuth_deg", "elevation_deg"))
        yield _row("Antenna", f"{angles}  {antenna['activity']}{hold}")
        for gap in antenna["gaps"]:
            yield _row(
                "", f"GAP: up to {gap['max_error_deg']:.0f}° off from {when(gap['start'])} to {when(gap['end'])[11:]}"
            )
    for satellite in status["satellites"]:
        yield ""
        yield from _satellite_lines(satellite, now)
    if status["commands"]:
        yield ""
        yield from command_table(status["commands"][-commands_shown:])
    if status["alarms"]:
        yield ""
        yield from alarm_table(status["alarms"])


def _row(label: str, text: str) -> str:
    return f"{label:<10}{text}"


def _satellite_lines(satellite: Any, now: float) -> Iterator[str]:
    current, coming, track = satellite["current_pass"], satellite["next_passes"], satellite["track"]
    if current:
        state = f"IN PASS, LOS in {span(parse_time(current['los']) - now)}, peak {current['max_elevation_deg']:.0f}°"
        state += "" if satellite["has_antenna"] else f"; not on the antenna: {current['reason']}"
    elif coming:
        state = f"AOS in {span(parse_time(coming[0]['aos']) - now)}, at {when(coming[0]['aos'])}"
        state += f", peak {coming[0]['max_elevation_deg']:.0f}°"
    else:
        state = satellite["problem"] or "no pass in the next two days"
    age_s = satellite["element_age_s"]
    orbit = (
        "  (design orbit)"
        if satellite["is_design_orbit"]
        else f"  (elements {span(age_s)} old)"
        if age_s is not None
        else ""
    )
    yield f"{satellite['name']:<9} {state}{orbit}"
    if track:
        look = (
            f"az {track['azimuth_deg']:.1f}°  el {track['elevation_deg']:.1f}°  range {track['slant_range_km']:.0f} km"
        )
        yield _row(
            "Look",
            f"{look}  {track['range_rate_km_s']:+.2f} km/s  Doppler {number(track['doppler_hz'], '+.0f', ' Hz')}",
        )
    if track and track["is_up"] and track["uplink_margin_db"] is not None:
        yield _row("Uplink", _margin(track["uplink_margin_db"]) + f"  at {track['rate_bps']:g} bit/s")
        yield _row("Downlink", _margin(track["downlink_margin_db"]))
    if satellite["gate"] is not None:
        held = next((check for check in satellite["gate"] if not check["ok"]), None)
        yield _row("Gate", f"shut, {held['name']}: {held['detail']}" if held else "open")
    if (rf := satellite["rf"]) and rf["reported_at"]:
        reported = rf["reported"]
        text = f"rx {path(reported['rx'])}  tx {path(reported['tx'])}"
        text += f"  {number(reported['power_dbm'], 'g', ' dBm')}  {reported['mode']}"
        yield _row(
            "RF",
            text + "  PROVISIONAL" * rf["is_provisional"] + "  TRANSMITTER OFF" * (reported["transmitter_on"] is False),
        )
    temperatures = [(name, each) for name, each in satellite["telemetry"].items() if each["unit"] == "°C"]
    for first in range(0, len(temperatures), 2):
        cells = (
            f"{name:<13} {each['fault'] or number(each['value'], '.1f', ' °C'):>8} ({span(each['age_s'])} ago)"
            for name, each in temperatures[first : first + 2]
        )
        yield _row("" if first else "Sensors", "   ".join(cells))
    missing = f", {satellite['records_missing']} on-board records to fetch" if satellite["records_missing"] else ""
    yield _row("Frames", f"{satellite['frames_received']} heard{missing}")


def _margin(margin_db: float) -> str:
    filled = round(min(max(margin_db, 0), _BAR_DB) / _BAR_DB * _BAR_WIDTH)
    return f"{margin_db:+5.1f} dB {'█' * filled}{'·' * (_BAR_WIDTH - filled)}"


def path(state: Any) -> str:
    return "/".join([*state["powered"], f"DCS-{state['controller']}"]) if state else "-"


def stage(record: Any) -> str:
    return f"{record['stage']} ({record['detail']})" if record["detail"] else str(record["stage"])


def command_table(records: Iterable[Any]) -> list[str]:
    rows = [
        (r["id"], r["satellite"], f"{r['name']} {pairs(r['arguments'])}".strip(), r["operator"], stage(r))
        for r in records
    ]
    return table([("Id", "Satellite", "Command", "Operator", "Stage"), *rows], empty="No commands.")


def command_lines(record: Any) -> Iterator[str]:
    yield f"Command {record['id']} for {record['satellite']}: {record['name']} {pairs(record['arguments'])}"
    yield from table(
        [
            ("Time", "Stage", "Operator", "Detail"),
            *((when(e["time"]), e["stage"], e["operator"], e["detail"]) for e in record["history"]),
        ]
    )
    if not record["outcome"]:
        yield f"It expires at {when(record['expires'])}."


def alarm_table(alarms: Iterable[Any]) -> list[str]:
    rows = [(a["id"], a["severity"].upper(), a["state"], a["message"]) for a in alarms]
    return table([("Alarm", "Severity", "State", "Message"), *rows], empty="No alarms.")
