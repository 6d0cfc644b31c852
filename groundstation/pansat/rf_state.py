"""The state of the boards, worked out from the values commanded and heard."""

from collections.abc import Mapping

from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.mission.model import Mission
from groundstation.pansat.boards.names import MODE, POWER, TRANSMITTER, path_in
from groundstation.pansat.boards.power import power_draw
from groundstation.pansat.boards.reported import RfSettings, RfState
from groundstation.pansat.boards.states import board_state, hpa_control_v
from groundstation.rf.link import to_watts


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
    dbm, mode, is_on = values.get(POWER), mission.mode_numbered(values.get(MODE)), values.get(TRANSMITTER)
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
