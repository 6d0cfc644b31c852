"""Six sensors on a tumbling satellite. The constants are plausible, not PANSAT's."""

import math
import random
from collections.abc import Mapping

from groundstation.mission.primitives.calibration import Thermistor
from groundstation.simulator.faults import SENSORS

PART_OF_SENSOR = dict(zip(SENSORS, ("OSC-1", "OSC-2", "LNA-1", "LNA-2", "HPA-1", "HPA-2"), strict=True))
_SUNLIT_C, _SHADOW_C, _STRUCTURE_LAG_S = 34.0, -8.0, 2400.0
_PART_LAG_S = 180.0
_KELVIN_PER_W = {"OSC": 16.0, "LNA": 15.0, "HPA": 5.0}
_HOT_FAULT_K = 75.0
_NEIGHBOUR_SHARE = 0.4


class Thermal:
    """Warms and cools the six sensors with sunlight and with the power of their parts."""

    def __init__(self, thermistor: Thermistor, rng: random.Random) -> None:
        self._thermistor, self._random = thermistor, rng
        self._structure_c = 16.0
        self._rise_k = dict.fromkeys(SENSORS, 2.0)

    def advance(self, seconds: float, is_sunlit: bool, heat_w: Mapping[str, float], hot_parts: set[str]) -> None:
        goal_c = _SUNLIT_C if is_sunlit else _SHADOW_C
        self._structure_c += (goal_c - self._structure_c) * -math.expm1(-seconds / _STRUCTURE_LAG_S)
        own_k = [
            heat_w.get(part, 0) * _KELVIN_PER_W[part[:3]] + (_HOT_FAULT_K if part in hot_parts else 0)
            for part in PART_OF_SENSOR.values()
        ]
        for index, sensor in enumerate(SENSORS):
            goal_k = own_k[index] + _NEIGHBOUR_SHARE * own_k[index ^ 1]
            self._rise_k[sensor] += (goal_k - self._rise_k[sensor]) * -math.expm1(-seconds / _PART_LAG_S)

    def celsius(self, sensor: str) -> float:
        return self._structure_c + self._rise_k[sensor]

    def counts(self, sensor: str) -> int:
        """Return a sensor's ADC reading, with noise."""
        # Steinhart-Hart solved for the resistance, by Cardano's formula.
        curve = self._thermistor
        half = (curve.a - 1 / (self.celsius(sensor) + 273.15)) / (2 * curve.c)
        root = math.sqrt((curve.b / (3 * curve.c)) ** 3 + half**2)
        ohm = math.exp(math.cbrt(root - half) - math.cbrt(root + half))
        return round(curve.full_scale * ohm / (ohm + curve.series_ohm) + self._random.gauss(0, 0.7))
