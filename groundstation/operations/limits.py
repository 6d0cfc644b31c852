"""Judges telemetry against the mission's limits."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
# So few samples are judged in less time than it takes to see that they need not be.
_FEW = 2
_RANK = {None: 0, "warning": 1, "critical": 2}

Key = tuple[str, str]
"""An alarm's kind and subject."""
_Extremes = tuple[float, float]
"""The least and the most."""


class Values(Protocol):
    """What a packet's readings and a stored sample have in common."""

    @property
    def values(self) -> Mapping[str, float | None]: ...
    @property
    def faults(self) -> Mapping[str, str]: ...
    @property
    def text(self) -> Mapping[str, str]: ...


class TimedValues(Values, Protocol):
    """A sample's values, and when they were true."""

    @property
    def time(self) -> Instant: ...


class LimitWatch:
    """Takes one satellite's samples in order of time, and reports each change of verdict."""

    def __init__(self, mission: Mission, held: Mapping[Key, Severity] | None = None) -> None:
        self._mission = mission
        self._held: dict[Key, Severity | None] = dict(held or {})
        self._streaks: dict[Key, tuple[Severity | None, ...]] = {}
        self._earlier: dict[str, deque[tuple[Instant, float]]] = {}

    def judge_many(self, samples: Sequence[TimedValues]) -> list[Finding]:
        """The same as judging each in turn, but it passes over whole stretches of a flood at a glance."""
        if len(samples) <= _FEW:
            return [finding for each in samples for finding in self.judge(each.time, each)]
        if self._are_calm(samples):
            return []
        half = len(samples) // 2
        return self.judge_many(samples[:half]) + self.judge_many(samples[half:])

    def judge(self, time: Instant, readings: Values) -> list[Finding]:
        findings = []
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

    def _are_calm(self, samples: Sequence[TimedValues]) -> bool:
        """Whether the extremes of these samples show that judging them would change nothing."""
        if self._streaks or any(self._held.values()) or any(each.faults for each in samples):
            return False
        times, values = _extremes({each.time for each in samples}), [each.values for each in samples]
        watched = self._mission.limits.keys() | {each.agrees_with or "" for each in self._mission.limits.values()}
        spans = {name: _extremes({each.get(name) for each in values}) for name in watched}
        for name, limits in self._mission.limits.items():
            least, most = spans[name]
            if least > most:
                continue
            low, high = _calm_range(limits)
            twin_least, twin_most = spans[limits.agrees_with or ""]
            if least < low or most > high or max(most - twin_least, twin_most - least) > (limits.max_difference or 0):
                return False
            if limits.max_change_per_minute and not self._is_steady(
                name, spans[name], times, limits.max_change_per_minute
            ):
                return False
        return True

    def _is_steady(self, name: str, values: _Extremes, times: _Extremes, most_per_minute: float) -> bool:
        """Whether no such value at such a time would change too fast, or alter what `_per_minute` remembers."""
        (least, most), (first, last), earlier = values, times, self._earlier.get(name)
        if not earlier or first < earlier[-1][0] or last - earlier[-1][0] >= 1:
            return False
        if len(earlier) > 1 and last - earlier[1][0] >= _RATE_SPAN_S[0]:
            return False
        then, before = earlier[0]
        return last - then < _RATE_SPAN_S[0] or max(most - before, before - least) * 60 < most_per_minute * (
            first - then
        )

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


def _extremes(readings: Iterable[float | None]) -> _Extremes:
    """Of no numbers, the least is the greater."""
    numbers = [each for each in readings if each is not None]
    return min(numbers, default=math.inf), max(numbers, default=-math.inf)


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
