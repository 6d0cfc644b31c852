"""The telemetry values and commands through which a mission with `[rf_boards]` shows and sets them."""

from collections.abc import Mapping
from typing import Any

from groundstation.rf.boards.states import CONTROLLERS, Path, Side

POWER, MODE, TRANSMITTER, OFF = "power_dbm", "mode", "transmitter", "transmitter_off"
PARTS = ("amplifier", "oscillator", "controller")
SETTINGS = (*(f"{side}_{part}" for side in ("rx", "tx") for part in PARTS), POWER, MODE, TRANSMITTER)
LEVELS = {"rx": "received_dbm", "tx": "forward_dbm"}
COMMANDS = {
    "set_rx_path": PARTS,
    "set_tx_path": PARTS,
    "set_power": ("dbm",),
    "set_mode": ("mode",),
    OFF: (),
    "transmitter_on": (),
}


def with_board_rules(mission: dict[str, Any]) -> dict[str, Any]:
    """Return a mission file's tables with the rules that `[rf_boards]` implies written out for the generic code."""
    rules, commands = mission.get("commanding", {}), mission.get("commands")
    if not (isinstance(rules, dict) and isinstance(commands, dict) and isinstance(commands.get(OFF), dict)):
        return mission  # The mission's own checks will name the mistake.
    return mission | {
        "commanding": {"power_value": POWER, "transmitter_value": TRANSMITTER} | rules,
        "commands": commands | {OFF: {"silences": True} | commands[OFF]},
    }


def path_in(values: Mapping[str, float | None], side: Side) -> Path | None:
    """Return the receive or transmit path that telemetry reports, or None if a part is missing or invalid."""
    amplifier, oscillator, controller = (values.get(f"{side}_{part}") for part in PARTS)
    if amplifier in (1, 2) and oscillator in (1, 2) and controller in (0, 1):
        return Path(int(amplifier or 0), int(oscillator or 0), CONTROLLERS[int(controller or 0)])
    return None
