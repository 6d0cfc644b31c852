"""Converts raw numbers into values in their units."""

import bisect
import math
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from groundstation.base.tables import Positive, Table

_ZERO_CELSIUS_K = 273.15


class Thermistor(Table):
    """A thermistor in the lower leg of a divider, read as a share of the converter's full scale."""

    a: float
    b: float
    c: float
    series_ohm: Positive
    full_scale: Positive

    def celsius(self, counts: float) -> float:
        log_ohm = math.log(self.series_ohm * counts / (self.full_scale - counts))
        return 1 / (self.a + self.b * log_ohm + self.c * log_ohm**3) - _ZERO_CELSIUS_K


class Calibration(Table):
    """Turns a raw number into a value in its unit, by one of four kinds of curve."""

    scale: float = 1.0
    offset: float = 0.0
    polynomial: Annotated[tuple[float, ...], Field(min_length=1, max_length=12)] | None = None
    """The coefficients, the constant term first."""
    table: Annotated[tuple[tuple[float, float], ...], Field(min_length=2, max_length=4096)] | None = None
    """(raw, value) points, joined by straight lines."""
    steinhart_hart: Thermistor | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({"scale" if key == "offset" else key for key in self.model_fields_set}) != 1:
            raise ValueError("give one of: scale and offset, polynomial, table, steinhart_hart")
        if self.table and any(a[0] >= b[0] for a, b in pairwise(self.table)):
            raise ValueError("a table's raw values must rise from point to point")
        return self

    def apply(self, raw: float) -> float | None:
        """Return the calibrated value, or None where the curve has none. A table is not extrapolated."""
        try:
            if self.steinhart_hart:
                value = self.steinhart_hart.celsius(raw)
            elif self.polynomial:
                value = sum(term * raw**power for power, term in enumerate(self.polynomial))
            elif self.table:
                if not self.table[0][0] <= raw <= self.table[-1][0]:
                    return None
                upper = max(bisect.bisect_left(self.table, (raw,)), 1)
                (x0, y0), (x1, y1) = self.table[upper - 1 : upper + 1]
                value = y0 + (y1 - y0) * (raw - x0) / (x1 - x0)
            else:
                value = raw * self.scale + self.offset
        except (ArithmeticError, ValueError):
            return None
        # Twelve digits hide the noise of binary fractions and lose nothing that a sensor can tell. A time needs more.
        if -1e9 < value < 1e9:
            return float(f"{value:.12g}")
        return float(f"{value:.15g}") if math.isfinite(value) else None
