"""The boards as Prometheus metrics."""

from collections.abc import Iterator

from groundstation.daemon.base.points import Point
from groundstation.pansat.boards.reported import RfSettings, RfState
from groundstation.rf.link import to_watts

METRICS = {
    "rf_path_info": "1 for the commanded and the reported path",
    "rf_switch": "The reported level of a switch line",
    "rf_output_watts": "The reported HPA output",
    "rf_power_draw_watts": "What the boards draw on the reported path",
    "rf_transmitter_on": "1 unless the satellite is silenced",
    "rf_provisional": "1 while a change waits to be kept",
}


def rf_points(state: RfState) -> Iterator[Point]:
    reported = state.reported
    yield from _of_paths(state.commanded, "commanded")
    yield from _of_paths(reported, "reported")
    for side in filter(None, (reported.rx, reported.tx)):
        for line, level in side.switches.items():
            yield "rf_switch", level, {"mode": side.mode, "line": line}
    yield "rf_output_watts", None if reported.power_dbm is None else to_watts(reported.power_dbm), {}
    yield "rf_power_draw_watts", reported.receive_draw_w, {"mode": "rx"}
    yield "rf_power_draw_watts", reported.transmit_draw_w, {"mode": "tx"}
    yield "rf_transmitter_on", reported.transmitter_on, {}
    yield "rf_provisional", state.is_provisional, {}


def _of_paths(settings: RfSettings, source: str) -> Iterator[Point]:
    for state in filter(None, (settings.rx, settings.tx)):
        parts = {"amplifier": str(state.amplifier), "oscillator": str(state.oscillator), "controller": state.controller}
        yield "rf_path_info", 1, {"source": source, "mode": state.mode, **parts}
