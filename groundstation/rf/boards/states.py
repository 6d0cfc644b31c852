"""The states of the switching, LNA and HPA boards (Lahti 1997, tables 1 and 6, and section III.C)."""

import itertools
from dataclasses import dataclass
from typing import Literal, TypeAlias

from groundstation.base.errors import StationError

Side: TypeAlias = Literal["rx", "tx"]
CONTROLLERS = ("A", "B")
MAX_POWER_DBM = 37.0


@dataclass(frozen=True)
class Path:
    """The amplifier, oscillator and controller that carry one direction of the link."""

    amplifier: int
    oscillator: int
    controller: str

    def __post_init__(self) -> None:
        if self.amplifier not in (1, 2) or self.oscillator not in (1, 2) or self.controller not in CONTROLLERS:
            raise StationError("a path has amplifier 1 or 2, oscillator 1 or 2, and controller A or B")

    def parts(self, side: Side) -> tuple[str, str, str]:
        amplifier = "LNA" if side == "rx" else "HPA"
        return f"{amplifier}-{self.amplifier}", f"OSC-{self.oscillator}", f"DCS-{self.controller}"


PATHS = tuple(Path(*choice) for choice in itertools.product((1, 2), (1, 2), CONTROLLERS))
PRIMARY_PATHS = (Path(1, 1, "A"), Path(2, 2, "B"))


@dataclass(frozen=True)
class BoardState:
    """The levels of the switch lines, and the parts that are powered, for one path."""

    mode: Side
    amplifier: int
    oscillator: int
    controller: str
    primary: bool
    switches: dict[str, int | None]
    """The switching board's TTL lines; None where a line does not matter."""
    lna_switch: int | None
    hpa_relay: int | None
    """The level of the HPA's relay: 1 when the coil is energised, and None while receiving."""
    powered: tuple[str, ...]


def board_state(side: Side, path: Path) -> BoardState:
    receiving = side == "rx"
    second_amplifier, second_oscillator = path.amplifier - 1, path.oscillator - 1
    controller = CONTROLLERS.index(path.controller)
    return BoardState(
        side,
        path.amplifier,
        path.oscillator,
        path.controller,
        primary=path in PRIMARY_PATHS,
        switches={
            "SW1": controller if receiving else None,
            "SW2": None if receiving else controller,
            "SW3": int(not receiving),
            "SW4": second_oscillator,
            "SW5": 1 - second_oscillator,
            "SW6A": int(receiving),
            "SW6B": second_amplifier if receiving else 1 - second_amplifier,
        },
        lna_switch=second_amplifier if receiving else None,
        hpa_relay=None if receiving else second_amplifier,
        powered=path.parts(side)[:2],
    )


def all_states() -> list[BoardState]:
    sides: tuple[Side, ...] = ("rx", "tx")
    return [board_state(side, path) for side in sides for path in PATHS]


def broken_interlock(powered: set[str]) -> str | None:
    """Say which interlock these powered parts break, or return None if they break none."""
    if {"HPA-1", "HPA-2"} <= powered:
        return "both HPAs are powered"
    if powered & {"HPA-1", "HPA-2"} and powered & {"LNA-1", "LNA-2"}:
        return "an HPA and an LNA are powered together"
    return None


def hpa_control_v(power_dbm: float) -> float:
    """Return the HPA's control voltage, taken as linear between the thesis's 0 V at 0 dBm and 5 V at 37 dBm."""
    return 5 * power_dbm / MAX_POWER_DBM
