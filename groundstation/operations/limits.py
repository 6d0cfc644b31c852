"""Judges telemetry against the mission's limits."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from groundstation.messages.alarms import Severity
from groundstation.mission.decode import Readings
from groundstation.mission.model import Mission
from groundstation.mission.packets import Limits
from groundstation.operations.alarms import Finding
from groundstation.times import Instant, in_zone

# A rate is taken over at least this long, or noise would look like change, and never across a gap between passes.
_RATE_SPAN_S = (30.0, 600.0)
_RANK = {None: 0, "warning": 1, "critical": 2}

Key = tuple[str, str]
"""An alarm's kind and subject."""


class Values(Protocol):
    """What a packet's readings and a stored sample have in common."""

    @property
    def values(self) -> Mapping[str, float | None]: ...
    @property
    def faults(self) -> Mapping[str, str]: ...
    @property
    def text(self) -> Mapping[str, str]: ...


class LimitWatch:
    """Takes one satellite's samples in order of time, and reports each change of verdict."""

    def __init__(self, mission: Mission, held: Mapping[Key, Severity] | None = None) -> None:
        self._mission = mission
        self._held: dict[Key, Severity | None] = dict(held or {})
        self._streaks: dict[Key, tuple[Severity | None, ...]] = {}
        self._earlier: dict[str, deque[tuple[Instant, float]]] = {}
        self._calm = [
            (name, *_calm_range(each), each.agrees_with, each.max_difference or 0, each.max_change_per_minute)
            for name, each in mission.limits.items()
        ]
        self._rates_noted = -math.inf

    def judge(self, time: Instant, readings: Values) -> list[Finding]:
        if self._is_calm(time, readings):
            return []
        findings, self._rates_noted = [], time
        for key, severity, message, persistence in self._verdicts(time, readings):
            held, streak = self._held.get(key), self._streaks.pop(key, ())
            if severity == held:
                continue
            is_worse = _RANK[severity] > _RANK[held]
            streak = (*(each for each in streak if (_RANK[each] > _RANK[held]) == is_worse), severity)
            if len(streak) < persistence:
                self._streaks[key] = streak
                continue
            # A value that wavers between warning and critical is at least a warning.
            settled = self._held[key] = (min if is_worse else max)(streak, key=_RANK.__getitem__)
            if settled != severity:
                self._streaks[key] = (severity,)
            findings.append(Finding(self._mission.name, *key, settled, message))
        return findings

    def _is_calm(self, time: Instant, readings: Values) -> bool:
        """A quick way to see that nothing can change, which is so for nearly every sample of a flood."""
        if readings.faults or self._streaks or any(self._held.values()) or not 0 <= time - self._rates_noted < 1:
            return False
        values = readings.values
        for name, low, high, twin, max_difference, max_change_per_minute in self._calm:
            if (value := values.get(name)) is None:
                continue
            if not low <= value <= high:
                return False
            if twin and (other := values.get(twin)) is not None and abs(value - other) > max_difference:
                return False
            if max_change_per_minute:
                if not (earlier := self._earlier.get(name)):
                    return False
                then, before = earlier[0]
                if then > time or (
                    time - then >= _RATE_SPAN_S[0] and abs(value - before) * 60 > max_change_per_minute * (time - then)
                ):
                    return False
        return True

    def _verdicts(self, time: Instant, readings: Values) -> Iterator[tuple[Key, Severity | None, str, int]]:
        for name, fault in readings.faults.items():
            yield ("sensor_fault", name), "warning", f"the sensor {name} is {fault}", 1
        for (kind, name), severity in list(self._held.items()):
            if severity and kind == "sensor_fault" and readings.values.get(name) is not None:
                yield (kind, name), None, "", 1
        for name, limits in self._mission.limits.items():
            if (value := readings.values.get(name)) is None:
                continue
            unit = self._mission.units[name]
            yield ("limit", name), *self._level(name, value, unit, limits, readings.text.get(name)), limits.persistence
            if limits.max_change_per_minute and (rate := self._per_minute(name, time, value)) is not None:
                if abs(rate) > limits.max_change_per_minute:
                    yield ("rate", name), "warning", f"{name} changes by {rate:+.1f} {unit} a minute", 1
                else:
                    yield ("rate", name), None, "", 1
            if limits.max_difference and (other := readings.values.get(limits.agrees_with or "")) is not None:
                key, apart = ("disagreement", name), abs(value - other)
                if apart > limits.max_difference - (limits.hysteresis if self._held.get(key) else 0):
                    message = f"{name} and {limits.agrees_with} differ by {apart:.1f} {unit}"
                    yield key, "warning", message, limits.persistence
                else:
                    yield key, None, "", limits.persistence

    def _level(
        self, name: str, value: float, unit: str, limits: Limits, label: str | None
    ) -> tuple[Severity | None, str]:
        held = _RANK[self._held.get(("limit", name))]
        levels: tuple[tuple[Severity, float | None, float | None], ...] = (
            ("critical", limits.critical_low, limits.critical_high),
            ("warning", limits.warning_low, limits.warning_high),
        )
        for severity, low, high in levels:
            if value in (limits.critical_values if severity == "critical" else limits.warning_values):
                return severity, f"{name} is {label or f'{value:g}'}"
            slack = limits.hysteresis if held >= _RANK[severity] else 0
            if high is not None and value > high - slack:
                return severity, f"{name} is {value:.4g} {unit}; the upper {severity} limit is {high:g}"
            if low is not None and value < low + slack:
                return severity, f"{name} is {value:.4g} {unit}; the lower {severity} limit is {low:g}"
        return None, ""

    def _per_minute(self, name: str, time: Instant, value: float) -> float | None:
        earlier = self._earlier.setdefault(name, deque(maxlen=64))
        if earlier and not 0 <= time - earlier[-1][0] <= _RATE_SPAN_S[1]:
            earlier.clear()
        if not earlier or time - earlier[-1][0] >= 1:
            earlier.append((time, value))
        while len(earlier) > 1 and time - earlier[1][0] >= _RATE_SPAN_S[0]:
            earlier.popleft()
        then, before = earlier[0]
        return (value - before) / (time - then) * 60 if time - then >= _RATE_SPAN_S[0] else None


def _calm_range(limits: Limits) -> tuple[float, float]:
    """Empty where single values raise the alarm."""
    lows = [each for each in (limits.critical_low, limits.warning_low) if each is not None]
    highs = [each for each in (limits.critical_high, limits.warning_high) if each is not None]
    is_listed = limits.warning_values or limits.critical_values
    return max(lows, default=-math.inf), -math.inf if is_listed else min(highs, default=math.inf)


def judge_recorded(mission: Mission, samples: Sequence[tuple[Instant, Readings]], since: Instant) -> list[Finding]:
    """What went wrong in a stretch of on-board records. Those before `since` only give context."""
    watch, worst = LimitWatch(mission), dict[str, Finding]()
    for time, readings in samples:
        for finding in watch.judge(time, readings):
            held = worst.get(finding.alarm_id)
            if time >= since and _RANK[finding.severity] > _RANK[held.severity if held else None]:
                message = f"at {in_zone(time)}, {finding.message}"
                worst[finding.alarm_id] = replace(
                    finding, kind=f"recorded_{finding.kind}", message=message, is_past=True
                )
    return list(worst.values())
