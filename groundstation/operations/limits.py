"""Judges telemetry against the mission's limits."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from groundstation.mission.decode import Readings
from groundstation.mission.model import Mission
from groundstation.mission.packets import Limits
from groundstation.operations.alarms import Finding, Severity
from groundstation.times import Instant, in_zone

# A rate is taken over at least this long, or noise would look like change, and never across a gap between passes.
_RATE_SPAN_S = (30.0, 600.0)
_RANK = {None: 0, "warning": 1, "critical": 2}

Key = tuple[str, str]
"""An alarm's kind and subject."""


class LimitWatch:
    """Takes one satellite's samples in order of time, and reports each change of verdict."""

    def __init__(self, mission: Mission, held: Mapping[Key, Severity] | None = None) -> None:
        self._mission = mission
        self._held: dict[Key, Severity | None] = dict(held or {})
        self._streaks: dict[Key, list[Severity | None]] = {}
        self._earlier: dict[str, deque[tuple[Instant, float]]] = {}

    def judge(self, time: Instant, readings: Readings) -> list[Finding]:
        findings = []
        for key, severity, message, persistence in self._verdicts(time, readings):
            held = self._held.get(key)
            streak = self._streaks.pop(key, [])
            if severity == held:
                continue
            is_worse = _RANK[severity] > _RANK[held]
            streak = [each for each in streak if (_RANK[each] > _RANK[held]) == is_worse] + [severity]
            # A value that wavers between warning and critical is at least a warning.
            if len(streak) < persistence:
                self._streaks[key] = streak
                continue
            settled = (min if is_worse else max)(streak, key=_RANK.__getitem__)
            self._held[key] = settled
            if settled != severity:
                self._streaks[key] = [severity]
            findings.append(Finding(self._mission.name, *key, settled, message))
        return findings

    def _verdicts(self, time: Instant, readings: Readings) -> Iterator[tuple[Key, Severity | None, str, int]]:
        for name, value in readings.values.items():
            if fault := readings.faults.get(name):
                yield ("sensor_fault", name), "warning", f"the sensor {name} is {fault}", 1
            if value is None:
                continue
            if self._held.get(("sensor_fault", name)):
                yield ("sensor_fault", name), None, "", 1
            if limits := self._mission.limits.get(name):
                unit = self._mission.units.get(name, "")
                yield ("limit", name), *self._level(name, value, unit, limits), limits.persistence
                if limits.max_change_per_minute and (rate := self._per_minute(name, time, value)) is not None:
                    message = f"{name} changes by {rate:+.1f} {unit} a minute"
                    yield ("rate", name), _warn_if(abs(rate) > limits.max_change_per_minute), message, 1
                other = readings.values.get(limits.agrees_with or "")
                if other is not None and limits.max_difference:
                    slack = limits.hysteresis if self._held.get(("disagreement", name)) else 0
                    severity = _warn_if(abs(value - other) > limits.max_difference - slack)
                    message = f"{name} and {limits.agrees_with} differ by {abs(value - other):.1f} {unit}"
                    yield ("disagreement", name), severity, message if severity else "", limits.persistence

    def _level(self, name: str, value: float, unit: str, limits: Limits) -> tuple[Severity | None, str]:
        held = _RANK[self._held.get(("limit", name))]
        levels: tuple[tuple[Severity, float | None, float | None], ...] = (
            ("critical", limits.critical_low, limits.critical_high),
            ("warning", limits.warning_low, limits.warning_high),
        )
        for severity, low, high in levels:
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


def _warn_if(is_wrong: bool) -> Severity | None:
    return "warning" if is_wrong else None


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
