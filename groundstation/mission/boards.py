"""The telemetry values and commands through which a mission with `[rf_boards]` shows and sets them."""

from collections.abc import Mapping
from dataclasses import dataclass

from groundstation.rf.boards import CONTROLLERS, Path, Side

PARTS = ("amplifier", "oscillator", "controller")
SETTINGS = (*(f"{side}_{part}" for side in ("rx", "tx") for part in PARTS), "power_dbm", "mode", "transmitter")
LEVELS = {"rx": "received_dbm", "tx": "forward_dbm"}
COMMANDS = {
    "set_rx_path": PARTS,
    "set_tx_path": PARTS,
    "set_power": ("dbm",),
    "set_mode": ("mode",),
    "transmitter_off": (),
    "transmitter_on": (),
}


@dataclass(frozen=True)
class Order:
    """A command by name, with its arguments as an operator gives them."""

    name: str
    arguments: Mapping[str, str | float]


def set_path(side: Side, path: Path) -> Order:
    return Order(f"set_{side}_path", {part: getattr(path, part) for part in PARTS})


def path_in(values: Mapping[str, float | None], side: Side) -> Path | None:
    amplifier, oscillator, controller = (values.get(f"{side}_{part}") for part in PARTS)
    if amplifier in (1, 2) and oscillator in (1, 2) and controller in (0, 1):
        return Path(int(amplifier or 0), int(oscillator or 0), CONTROLLERS[int(controller or 0)])
    return None
