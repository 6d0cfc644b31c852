"""The state of the boards, as commanded and as the satellite reports it."""

from __future__ import annotations

from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.rf.boards.states import BoardState


@dataclass(frozen=True)
class RfSettings:
    """How the boards are set. Whatever has not been commanded, or reported, is None."""

    rx: BoardState | None
    tx: BoardState | None
    power_dbm: float | None
    hpa_control_v: float | None
    mode: str | None
    transmitter_on: bool | None
    receive_draw_w: float | None
    transmit_draw_w: float | None


@dataclass(frozen=True)
class RfState:
    """What the station last commanded, beside what the satellite last reported."""

    satellite: str
    commanded: RfSettings
    reported: RfSettings
    reported_at: Instant | None
    is_provisional: bool

    def summary(self) -> str:
        """Return the reported settings in one line."""
        reported = self.reported
        power = "-" if reported.power_dbm is None else f"{reported.power_dbm:g} dBm"
        warnings = "  PROVISIONAL" if self.is_provisional else ""
        if reported.transmitter_on is False:
            warnings += "  TRANSMITTER OFF"
        return f"rx {path_text(reported.rx)}  tx {path_text(reported.tx)}  {power}  {reported.mode}{warnings}"


def path_text(state: BoardState | None) -> str:
    return "/".join([*state.powered, f"DCS-{state.controller}"]) if state else "-"
