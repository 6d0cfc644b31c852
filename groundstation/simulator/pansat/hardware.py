"""PANSAT's simulated RF boards: their power rails, their sensors and their faults."""

import random
from collections.abc import Sequence

from groundstation.base.errors import StationError
from groundstation.mission.model import Mission
from groundstation.rf.boards.power import power_draw
from groundstation.rf.boards.states import PRIMARY_PATHS, Path, Side, board_state, broken_interlock
from groundstation.rf.link import to_watts
from groundstation.simulator.faults import SENSORS, Fault, active_subjects
from groundstation.simulator.pansat.thermal import Thermal

_WEAK_DB = 6.0
_OPEN_COUNTS, _SHORTED_COUNTS = 4095, 0


class Hardware:
    """The simulated boards. They refuse to be powered in a way that would harm the real ones."""

    def __init__(self, mission: Mission, rng: random.Random, faults: Sequence[Fault]) -> None:
        kind = mission.kinds.get("thermistor")
        thermistor = kind and kind.calibration and kind.calibration.steinhart_hart
        if not (thermistor and mission.rf_boards):
            raise StationError(f"the simulator is a PANSAT; the mission of {mission.name} lacks its boards or sensors")
        self._parts = mission.rf_boards
        self.faults = list(faults)
        self.thermal = Thermal(thermistor, rng)
        self.elapsed_s = 0.0
        self.powered: set[str] = set()
        self.transmit_energy_j = 0.0
        self._pending_heat_j: dict[str, float] = {}
        self._stuck_counts: dict[str, int] = {}
        self.switch("rx", PRIMARY_PATHS[0])

    def faulty(self, kind: str) -> set[str]:
        """Return the subjects that have this kind of fault now."""
        return active_subjects(self.faults, kind, self.elapsed_s)

    def gain_db(self, side: Side, path: Path) -> float | None:
        """Return a path's gain relative to a sound one, or None if it is dead."""
        parts = set(path.parts(side))
        return None if parts & self.faulty("dead") else -_WEAK_DB * len(parts & self.faulty("weak"))

    def switch(self, side: Side, path: Path) -> None:
        """Power one path, switching the other parts off first."""
        wanted = set(board_state(side, path).powered)
        for part in self.powered - wanted:
            self.set_rail(part, False)
        for part in wanted:
            self.set_rail(part, True)

    def set_rail(self, part: str, is_on: bool) -> None:
        rails = self.powered | {part} if is_on else self.powered - {part}
        if problem := broken_interlock(rails):
            raise RuntimeError(f"interlock: {problem}")
        self.powered = rails

    def transmit(self, path: Path, power_dbm: float, seconds: float) -> None:
        """Power a transmit path, and count the energy and the heat of one transmission."""
        self.switch("tx", path)
        draw = power_draw(self._parts, "tx", path.amplifier, to_watts(power_dbm))
        self.transmit_energy_j += draw.total_w * seconds
        amplifier = path.parts("tx")[0]
        heat_j = (draw.hpa_board_w - to_watts(power_dbm)) * seconds
        self._pending_heat_j[amplifier] = self._pending_heat_j.get(amplifier, 0) + heat_j

    def advance(self, until_s: float, is_sunlit: bool) -> None:
        seconds = until_s - self.elapsed_s
        if seconds <= 0:
            return
        steady_w = {"OSC": self._parts.oscillator_w, "LNA": self._parts.lna_w, "HPA": 0.0}
        heat_w = {part: steady_w[part[:3]] for part in self.powered}
        heat_w |= {part: joules / seconds for part, joules in self._pending_heat_j.items()}
        self.thermal.advance(seconds, is_sunlit, heat_w, self.faulty("hot"))
        self._pending_heat_j, self.elapsed_s = {}, until_s

    def read_sensors(self) -> tuple[int, ...]:
        counts = {sensor: self.thermal.counts(sensor) for sensor in SENSORS}
        self._stuck_counts = {name: self._stuck_counts.get(name, counts[name]) for name in self.faulty("stuck")}
        counts |= self._stuck_counts
        counts |= dict.fromkeys(self.faulty("open"), _OPEN_COUNTS)
        counts |= dict.fromkeys(self.faulty("shorted"), _SHORTED_COUNTS)
        return tuple(counts.values())
