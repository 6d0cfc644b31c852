"""What the station knows of one satellite now."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from groundstation.archive.samples import Sample
from groundstation.daemon.events import RfSettings, RfState, Track
from groundstation.mission.boards import path_in
from groundstation.mission.decode import Decoder
from groundstation.mission.model import Mission, Mode
from groundstation.operations.gate import Latest
from groundstation.operations.limits import LimitWatch
from groundstation.operations.schedule import Booking
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.look import Orbit
from groundstation.rf.boards import board_state, hpa_control_v
from groundstation.rf.link import to_watts
from groundstation.rf.power import power_draw
from groundstation.settings.load import SatelliteSettings


class Heard(NamedTuple):
    sample: Sample
    heard_s: float
    """On the monotonic clock. Minus infinity if from before this run, so that it satisfies no condition."""


@dataclass
class Contact:
    """The pass in progress."""

    booking: Booking
    report_id: int | None
    began_s: float
    calls: int = 0
    """Since the last frame."""
    frames: int = 0
    last_frame_s: float = -math.inf
    fruitless_requests: int = 0


@dataclass
class Satellite:
    settings: SatelliteSettings
    decoder: Decoder
    limits: LimitWatch
    sets: list[ElementSet] = field(default_factory=list)
    orbit: Orbit | None = None
    problem: str | None = None
    """Why it cannot be tracked."""
    track: Track | None = None
    contact: Contact | None = None
    latest: dict[str, Heard] = field(default_factory=dict)
    """For each value, the newest live sample that has it."""
    commanded: dict[str, float] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    missed_calls: int = 0
    last_call_s: float = -math.inf

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def mission(self) -> Mission:
        return self.settings.mission

    @property
    def mode(self) -> Mode | None:
        """As last reported; before any report, the mode in which the satellite starts."""
        return self.mission.mode_numbered(self.value(self.mission.commanding.mode_value)) or next(
            iter(self.mission.modes), None
        )

    def value(self, name: str | None, heard_since_s: float = -math.inf) -> float | None:
        heard = self.latest.get(name or "")
        return heard.sample.values[name or ""] if heard and heard.heard_s >= heard_since_s else None

    def values(self) -> dict[str, float | None]:
        return {name: each.sample.values[name] for name, each in self.latest.items()}

    def ages(self, now_s: float) -> dict[str, Latest]:
        return {name: Latest(each.sample.values[name], now_s - each.heard_s) for name, each in self.latest.items()}

    def take(self, sample: Sample, heard_s: float) -> None:
        self.latest |= dict.fromkeys(sample.values, Heard(sample, heard_s))

    def note_call(self, now_s: float) -> None:
        self.counts["transmissions"] += 1
        self.missed_calls, self.last_call_s = self.missed_calls + 1, now_s
        if self.contact:
            self.contact.calls += 1

    def note_frame(self, now_s: float) -> None:
        self.missed_calls = 0
        if self.contact:
            self.contact.frames += 1
            self.contact.last_frame_s, self.contact.calls = now_s, 0

    @property
    def has_change_pending(self) -> bool:
        provisional = self.mission.commanding.provisional
        return bool(provisional and self.value(provisional.pending_value))

    def rf_state(self) -> RfState | None:
        if self.mission.rf_boards is None:
            return None
        heard = self.latest.get("power_dbm")
        return RfState(
            self.name,
            self._rf_settings(self.commanded),
            self._rf_settings(self.values()),
            heard.sample.time if heard else None,
            self.has_change_pending,
        )

    def _rf_settings(self, values: Mapping[str, float | None]) -> RfSettings:
        parts, rx, tx = self.mission.rf_boards, path_in(values, "rx"), path_in(values, "tx")
        dbm, mode, is_on = (
            values.get("power_dbm"),
            self.mission.mode_numbered(values.get("mode")),
            values.get("transmitter"),
        )
        transmit = power_draw(parts, "tx", tx.amplifier, to_watts(dbm)) if parts and tx and dbm is not None else None
        return RfSettings(
            rx=board_state("rx", rx) if rx else None,
            tx=board_state("tx", tx) if tx else None,
            power_dbm=dbm,
            hpa_control_v=None if dbm is None else hpa_control_v(dbm),
            mode=mode.name if mode else None,
            transmitter_on=None if is_on is None else bool(is_on),
            receive_draw_w=power_draw(parts, "rx").total_w if parts and rx else None,
            transmit_draw_w=transmit.total_w if transmit else None,
        )
