"""Judges telemetry against the mission's limits."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from groundstation.base.times import Instant, in_zone
from groundstation.messages.alarms import Severity
from groundstation.mission.decode.decoder import Readings
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import Limits
from groundstation.operations.alarms import Finding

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
        self._streaks: dict[Key, tuple[Severity | None, ...]] = {}
        self._earlier: dict[str, deque[tuple[Instant, float]]] = {}

    def judge(self, time: Instant, readings: Readings) -> list[Finding]:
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

    def _verdicts(self, time: Instant, readings: Readings) -> Iterator[tuple[Key, Severity | None, str, int]]:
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


def judge_recorded(mission: Mission, samples: Sequence[tuple[Instant, Readings]], since: Instant) -> list[Finding]:
    """Return the worst finding of each alarm in a run of on-board records. Those before `since` only give context."""
    watch = LimitWatch(mission)
    worst: dict[str, Finding] = {}
    for time, readings in samples:
        for finding in watch.judge(time, readings):
            held = worst.get(finding.alarm_id)
            if time >= since and _RANK[finding.severity] > _RANK[held.severity if held else None]:
                message = f"at {in_zone(time)}, {finding.message}"
                worst[finding.alarm_id] = replace(
                    finding, kind=f"recorded_{finding.kind}", message=message, is_past=True
                )
    return list(worst.values())
