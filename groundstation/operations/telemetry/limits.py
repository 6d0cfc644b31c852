"""Judges telemetry against the mission's limits."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from groundstation.base.times import Instant, in_zone
from groundstation.messages.alarms import Severity
from groundstation.mission.decode.decoder import Readings
from groundstation.mission.model import Mission
from groundstation.mission.schema.packets import Limits
from groundstation.operations.alarms import Finding

# A rate is taken over at least this long, or noise would look like change, and never across a gap between passes.
_RATE_SPAN_S = (30.0, 600.0)
_RANK = {None: 0, "warning": 1, "critical": 2}
_KINDS = ("limit", "rate", "disagreement", "sensor_fault")

Key = tuple[str, str]
"""An alarm's kind and subject."""


class LimitWatch:
    """Takes one satellite's samples in order of time, and reports each change of verdict."""

    def __init__(self, mission: Mission, held: Mapping[Key, Severity] | None = None) -> None:
        self._mission = mission
        self._held: dict[Key, Severity] = {key: each for key, each in (held or {}).items() if key[0] in _KINDS}
        self._streaks: dict[Key, tuple[Severity | None, ...]] = {}
        self._earlier: dict[str, deque[tuple[Instant, float]]] = {}
        self._watched = [(name, limits, *_harmless_range(limits)) for name, limits in mission.limits.items()]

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
            if settled := (min if is_worse else max)(streak, key=_RANK.__getitem__):
                self._held[key] = settled
            else:
                del self._held[key]
            if settled != severity:
                self._streaks[key] = (severity,)
            findings.append(Finding(self._mission.name, *key, settled, message))
        return findings

    def report_afresh(self) -> None:
        """Make the next sample report whatever is wrong with it, even if the samples before had the same fault."""
        for (kind, name), severity in self._held.items():
            if kind in ("limit", "disagreement") and (persistence := self._mission.limits[name].persistence) > 1:
                self._streaks[kind, name] = (severity,) * (persistence - 1)
        self._held = {}

    def _verdicts(self, time: Instant, readings: Readings) -> Iterator[tuple[Key, Severity | None, str, int]]:
        """Yield the verdicts on a sample. Those that all is well are left out, unless something was wrong."""
        values, is_troubled = readings.values, bool(self._held or self._streaks)
        for name, fault in readings.faults.items():
            yield ("sensor_fault", name), "warning", f"the sensor {name} is {fault}", 1
        for kind, name in list(self._held):
            if kind == "sensor_fault" and values.get(name) is not None:
                yield (kind, name), None, "", 1
        for name, limits, low, high in self._watched:
            if (value := values.get(name)) is None:
                continue
            if is_troubled or not low <= value <= high:
                yield ("limit", name), *self._level(name, value, limits, readings.text.get(name)), limits.persistence
            if (fastest := limits.max_change_per_minute) and (rate := self._per_minute(name, time, value)) is not None:
                if abs(rate) > fastest:
                    message = f"{name} changes by {rate:+.1f} {self._mission.units[name]} a minute"
                    yield ("rate", name), "warning", message, 1
                elif is_troubled:
                    yield ("rate", name), None, "", 1
            if limits.max_difference and (other := values.get(limits.agrees_with or "")) is not None:
                key, apart = ("disagreement", name), abs(value - other)
                if apart > limits.max_difference - (limits.hysteresis if key in self._held else 0):
                    message = f"{name} and {limits.agrees_with} differ by {apart:.1f} {self._mission.units[name]}"
                    yield key, "warning", message, limits.persistence
                elif is_troubled:
                    yield key, None, "", limits.persistence

    def _level(self, name: str, value: float, limits: Limits, label: str | None) -> tuple[Severity | None, str]:
        held, unit = _RANK[self._held.get(("limit", name))], f" {self._mission.units[name]}".rstrip()
        levels: tuple[tuple[Severity, float | None, float | None], ...] = (
            ("critical", limits.critical_low, limits.critical_high),
            ("warning", limits.warning_low, limits.warning_high),
        )
        for severity, low, high in levels:
            if value in (limits.critical_values if severity == "critical" else limits.warning_values):
                return severity, f"{name} is {label or f'{value:g}'}"
            slack = limits.hysteresis if held >= _RANK[severity] else 0
            if high is not None and value > high - slack:
                return severity, f"{name} is {value:.4g}{unit}; the upper {severity} limit is {high:g}"
            if low is not None and value < low + slack:
                return severity, f"{name} is {value:.4g}{unit}; the lower {severity} limit is {low:g}"
        return None, ""

    def _per_minute(self, name: str, time: Instant, value: float) -> float | None:
        if (earlier := self._earlier.get(name)) is None:
            earlier = self._earlier[name] = deque(maxlen=64)
        if earlier and not 0 <= time - earlier[-1][0] <= _RATE_SPAN_S[1]:
            earlier.clear()
        if not earlier or time - earlier[-1][0] >= 1:
            earlier.append((time, value))
        while len(earlier) > 1 and time - earlier[1][0] >= _RATE_SPAN_S[0]:
            earlier.popleft()
        then, before = earlier[0]
        return (value - before) / (time - then) * 60 if time - then >= _RATE_SPAN_S[0] else None


def _harmless_range(limits: Limits) -> tuple[float, float]:
    """Return the range in which a value breaks no limit. It is empty if single values are listed."""
    if limits.warning_values or limits.critical_values:
        return math.inf, -math.inf
    lows, highs = (limits.warning_low, limits.critical_low), (limits.warning_high, limits.critical_high)
    return (
        max((each for each in lows if each is not None), default=-math.inf),
        min((each for each in highs if each is not None), default=math.inf),
    )


class Past(NamedTuple):
    """A stored sample, as the limits see it."""

    time: Instant
    readings: Readings
    is_dated: bool = True
    event: str | None = None


def judge_stored(mission: Mission, before: Sequence[Past], samples: Sequence[Past]) -> list[Finding]:
    """Return the findings in a run of stored samples, each with its time. Those `before` only give context."""
    watch, findings = LimitWatch(mission), []
    for each in before:
        watch.judge(each.time, each.readings)
    watch.report_afresh()
    for each in samples:
        for finding in watch.judge(each.time, each.readings):
            message = f"at {in_zone(each.time) if each.is_dated else 'an unknown time'}, {finding.message}"
            past = replace(finding, kind=f"recorded_{finding.kind}", message=message, is_past=True)
            findings.append(quoting(past, each.event))
    return worst_of_each(each for each in findings if each.severity)


def quoting(finding: Finding, event: str | None) -> Finding:
    """Return a finding about a value of an event, with that event's text added."""
    return replace(finding, message=f"{finding.message}: {event}") if event and finding.severity else finding


def worst_of_each(findings: Iterable[Finding]) -> list[Finding]:
    """Return the first of the most severe findings for each alarm, with the count of them all."""
    worst: dict[str, Finding] = {}
    counts = Counter[str]()
    for finding in findings:
        counts[finding.alarm_id] += 1
        if (held := worst.get(finding.alarm_id)) is None or _RANK[finding.severity] > _RANK[held.severity]:
            worst[finding.alarm_id] = finding
    return [replace(each, count=counts[alarm_id]) for alarm_id, each in worst.items()]
