"""Samples as Prometheus series, for remote write and for OpenMetrics files."""

from collections.abc import Iterable, Mapping

from groundstation.base.times import Instant
from groundstation.mission.model import Mission
from groundstation.mission.primitives.types import CELSIUS

Labels = tuple[tuple[str, str], ...]
"""A series' labels, sorted, with the metric's name first."""

Point = tuple[str, Instant, Mapping[str, float | None], bool]
"""A satellite, a time, its values, and whether they were recorded on board."""

# Recorded samples have names of their own, so that no query can take one for the present value.
NAMES = {
    (True, True): "groundstation_recorded_temperature_celsius",
    (True, False): "groundstation_recorded_value",
    (False, True): "groundstation_temperature_celsius",
    (False, False): "groundstation_telemetry_value",
}


def series_of(station: str, missions: Mapping[str, Mission], points: Iterable[Point]) -> dict[Labels, dict[int, float]]:
    """Group samples into series, each with its values by Unix millisecond."""
    series: dict[Labels, dict[int, float]] = {}
    for satellite, time, values, is_recorded in points:
        for sensor, value in values.items():
            if value is not None:
                unit = missions[satellite].units.get(sensor, "")
                name = NAMES[is_recorded, unit == CELSIUS]
                labels: Labels = (
                    ("__name__", name),
                    ("satellite", satellite),
                    ("sensor", sensor),
                    ("station", station),
                )
                if unit not in ("", CELSIUS):
                    labels += (("unit", unit),)
                series.setdefault(labels, {})[round(time * 1000)] = value
    return series
