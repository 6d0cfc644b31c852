"""What the RF boards draw (Lahti 1997, table 5 and sections III.B.3, III.C.3 and IV.A.2)."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from groundstation.base.tables import NotNegative, Table
from groundstation.rf.boards.states import Side


class BoardPower(Table):
    """The mission file's `[rf_boards]`: what each part draws."""

    switches_w: NotNegative
    oscillator_w: NotNegative
    lna_switch_w: NotNegative
    lna_w: NotNegative
    preamplifier_w: NotNegative
    relay_w: NotNegative
    hpa_efficiency: Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True)
class PowerDraw:
    """What each of the three boards draws in one state."""

    switching_board_w: float
    lna_board_w: float
    hpa_board_w: float
    total_w: float


def power_draw(
    parts: BoardPower, side: Side, amplifier: int = 1, output_w: float = 5.0, *, worst_case: bool = False
) -> PowerDraw:
    """Return the boards' draw. The worst case, as in the thesis, powers both oscillators, both LNAs and the relay."""
    copies = 2 if worst_case else 1
    switching_w = parts.switches_w + copies * parts.oscillator_w
    lna_w = hpa_w = 0.0
    if side == "rx":
        lna_w = parts.lna_switch_w + copies * parts.lna_w
    else:
        relay_w = parts.relay_w if worst_case or amplifier == 2 else 0.0
        hpa_w = parts.preamplifier_w + output_w / parts.hpa_efficiency + relay_w
    return PowerDraw(switching_w, lna_w, hpa_w, switching_w + lna_w + hpa_w)


def pass_energy_j(receive: PowerDraw, transmit: PowerDraw, duration_s: float, transmit_share: float) -> float:
    return duration_s * (transmit.total_w * transmit_share + receive.total_w * (1 - transmit_share))
