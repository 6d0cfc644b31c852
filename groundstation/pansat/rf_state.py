"""The state of the boards, worked out from the values commanded and heard, and its Prometheus metrics."""

from collections.abc import Iterator, Mapping

from groundstation.daemon.base.counts import Point
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.mission.model import Mission
from groundstation.rf.boards.names import MODE, POWER, TRANSMITTER, path_in
from groundstation.rf.boards.power import power_draw
from groundstation.rf.boards.reported import RfSettings, RfState
from groundstation.rf.boards.states import board_state, hpa_control_v
from groundstation.rf.link import to_watts

METRICS = {
    "rf_path_info": "1 for the commanded and the reported path",
    "rf_switch": "The reported level of a switch line",
    "rf_output_watts": "The reported HPA output",
    "rf_power_draw_watts": "What the boards draw on the reported path",
    "rf_transmitter_on": "1 unless the satellite is silenced",
    "rf_provisional": "1 while a change waits to be kept",
}


def rf_state(telemetry: Telemetry, commanded: Mapping[str, float]) -> RfState:
    mission, held = telemetry.mission, telemetry.latest.get(POWER)
    return RfState(
        mission.name,
        _settings(mission, commanded),
        _settings(mission, telemetry.values()),
        held.sample.time if held else None,
        telemetry.has_change_pending,
    )


def _settings(mission: Mission, values: Mapping[str, float | None]) -> RfSettings:
    parts, rx, tx = mission.rf_boards, path_in(values, "rx"), path_in(values, "tx")
    dbm, is_on = values.get(POWER), values.get(TRANSMITTER)
    mode = mission.mode_numbered(values.get(MODE))
    transmit = power_draw(parts, "tx", tx.amplifier, to_watts(dbm)) if parts and tx and dbm is not None else None
    return RfSettings(
        rx=board_state("rx", rx) if rx else None,
        tx=board_state("tx", tx) if tx else None,
        power_dbm=dbm,
        hpa_control_v=None if dbm is None else hpa_control_v(dbm),
        mode=mode.name if mode else None,
        transmitter_on=None if is_on is None else bool(is_on),
        receive_draw_w=power_draw(parts, "rx").total_w if parts and rx else None,
        transmit_draw_w=transmit.total_w if transmit else None,
    )


def rf_points(state: RfState) -> Iterator[Point]:
    reported = state.reported
    yield from _path_points(state.commanded, "commanded")
    yield from _path_points(reported, "reported")
    for side in filter(None, (reported.rx, reported.tx)):
        for line, level in side.switches.items():
            yield "rf_switch", level, {"mode": side.mode, "line": line}
    yield "rf_output_watts", None if reported.power_dbm is None else to_watts(reported.power_dbm), {}
    yield "rf_power_draw_watts", reported.receive_draw_w, {"mode": "rx"}
    yield "rf_power_draw_watts", reported.transmit_draw_w, {"mode": "tx"}
    yield "rf_transmitter_on", reported.transmitter_on, {}
    yield "rf_provisional", state.is_provisional, {}


def _path_points(settings: RfSettings, source: str) -> Iterator[Point]:
    for state in filter(None, (settings.rx, settings.tx)):
        parts = {"amplifier": str(state.amplifier), "oscillator": str(state.oscillator), "controller": state.controller}
        yield "rf_path_info", 1, {"source": source, "mode": state.mode, **parts}
