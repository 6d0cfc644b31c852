"""The state that the daemon's services share."""

from __future__ import annotations

import logging
import math
from collections import Counter
from dataclasses import dataclass

from groundstation.archive import elements
from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.clock import Clock, Signal
from groundstation.daemon.alarm_desk import AlarmDesk
from groundstation.daemon.announcer import Announcer
from groundstation.daemon.satellite import Satellite
from groundstation.devices.link import PeerLink
from groundstation.devices.tnc import Tnc
from groundstation.errors import StationError
from groundstation.mission.decode import Decoder
from groundstation.mission.model import Mode
from groundstation.operations.alarms import Finding, is_watched
from groundstation.operations.limits import LimitWatch
from groundstation.operations.records import Spans, gaps
from groundstation.operations.rotator_plan import RotatorPlan
from groundstation.operations.schedule import Booking, Override, Slot
from groundstation.orbit.elements import ElementSet
from groundstation.orbit.look import Look, separation_deg
from groundstation.rf.link import Budget
from groundstation.settings.load import Settings

log = logging.getLogger(__name__)

_POSITION_LASTS_S = 5.0


@dataclass
class Antenna:
    position: tuple[float, float] | None = None
    read_s: float = -math.inf
    target: tuple[float, float] | None = None
    activity: str = "unknown"
    plan: RotatorPlan | None = None
    held_by: str | None = None
    """The operator who has taken manual control."""
    held_at: tuple[float, float] | None = None
    """Where they want it; None to stand still."""


class Station:
    def __init__(self, settings: Settings, clock: Clock, archive: Archive) -> None:
        self.settings, self.clock, self.archive = settings, clock, archive
        self.announcer = Announcer(archive)
        self.alarms = AlarmDesk(archive, self.announcer, clock)
        self.satellites: dict[str, Satellite] = {}
        self.links: dict[str, PeerLink] = {}
        self.tnc: Tnc | None = None
        self.dial_hz: dict[str, int] = {}
        """The radio's, as last set, by direction."""
        self.is_checking_out = False
        self.schedule: list[Booking] = []
        self.overrides = [Override(*each) for each in archive.recall("overrides", [])]
        held_by, held_at = archive.recall("antenna", [None, None])
        self.antenna = Antenna(held_by=held_by, held_at=tuple(held_at) if held_at else None)
        self.counts: Counter[str] = Counter()
        self.restarts: Counter[str] = Counter()
        self.last_heard: str | None = None
        self.armed_by: str | None = None
        self.disarmed_by: str | None = None
        self._armed_until_s = -math.inf
        self.changed = Signal()
        """Fires at each tick of the tracker, and whenever else a command might have become sendable."""
        self.plan_outdated = Signal()
        self.needs_plan = True
        self.last_tick_s = clock.monotonic()
        self.date_at_zero = clock.now() - clock.monotonic()
        """What the date was at the monotonic clock's zero, by the date at start-up."""
        self.apply(settings)

    def apply(self, settings: Settings) -> None:
        """All or nothing. A satellite that stays keeps its telemetry and its pass."""
        sets = {each.name: elements.best_sets(self.archive, each) for each in settings.satellites}
        satellites = {}
        for each in settings.satellites:
            parts = each, Decoder(each.mission), LimitWatch(each.mission, self.alarms.present(each.name))
            satellite = satellites[each.name] = self.satellites.get(each.name) or self._recall(Satellite(*parts))
            satellite.settings, satellite.decoder, satellite.limits = parts
            satellite.sets = sets[each.name]
        self.announcer.has_broker = settings.file.mqtt is not None
        for name in self.satellites.keys() - satellites.keys():
            self.satellites[name].contact = None  # which shuts the gate on a command that is on its way
        self.settings, self.satellites = settings, satellites
        for alarm in [each for each in self.alarms.open.values() if not is_watched(each, settings)]:
            self.alarms.note(Finding(alarm.satellite, alarm.kind, alarm.subject, None))
        self.plan_again()

    def keep_sets(self, satellite: Satellite, sets: list[ElementSet]) -> None:
        elements.keep(self.archive, satellite.settings, sets)
        if sets != satellite.sets:
            satellite.sets = sets
            self.plan_again()

    def _recall(self, satellite: Satellite) -> Satellite:
        for sample in self.archive.samples.newest(satellite.name, 50, heard_here=True):
            satellite.take(sample, -math.inf)
        satellite.commanded = self.archive.recall(f"commanded/{satellite.name}", {})
        return satellite

    def satellite(self, name: str | None, needs: str | None = None) -> Satellite:
        return self.satellites[self.settings.satellite(name, needs=needs).name]

    def plan_again(self) -> None:
        self.needs_plan = True
        self.plan_outdated.fire()

    def note_change(self) -> None:
        self.counts["changes"] += 1
        self.changed.fire()
        self.announcer.news.fire()

    def archive_failed(self, error: ArchiveError) -> None:
        self.alarms.note(Finding(None, "archive", "", "critical", f"cannot write {error}"))

    @property
    def is_healthy(self) -> bool:
        return self.clock.monotonic() - self.last_tick_s < self.settings.file.station.idle_interval_s + 30

    @property
    def armed_s(self) -> float:
        """How much longer. It is kept in memory only, so a restart disarms."""
        return max(self._armed_until_s - self.clock.monotonic(), 0.0)

    def arm(self, minutes: float, operator: str) -> None:
        most = self.settings.file.transmitter.max_armed_minutes
        if not 0 < minutes <= most:
            raise StationError(f"arm for more than 0 and at most {most:g} minutes (transmitter.max_armed_minutes)")
        self._armed_until_s = self.clock.monotonic() + minutes * 60
        self.armed_by, self.disarmed_by = operator, None
        log.info("armed by %s for %g minutes", operator, minutes)
        self.note_change()

    def disarm(self, operator: str) -> None:
        self._armed_until_s, self.disarmed_by = -math.inf, operator
        log.info("disarmed by %s", operator)
        self.note_change()

    def next_slot(self, satellite: str | None = None, after: float | None = None) -> tuple[Booking, Slot] | None:
        """The antenna's present or next task."""
        time = self.clock.now() if after is None else after
        slots = (
            (b, slot) for b in self.schedule if satellite in (None, b.satellite) for slot in b.slots if slot.end > time
        )
        return min(slots, key=lambda pair: pair[1].start, default=None)

    def rest_s(self, lead_s: float) -> float:
        """How long a device may be left alone, if it must be attended to `lead_s` before its next task."""
        found = self.next_slot()
        until_s = found[1].start - lead_s - self.clock.now() if found else math.inf
        return max(min(until_s, self.settings.file.station.idle_interval_s), 1.0)

    def on_antenna(self) -> Satellite | None:
        now = self.clock.now()
        return next(
            (each for each in self.satellites.values() if each.contact and each.contact.booking.slot_at(now)), None
        )

    def missing_records(self, satellite: Satellite, heard_since_s: float = -math.inf) -> Spans:
        history = satellite.mission.history
        oldest = satellite.value(history.oldest, heard_since_s) if history else None
        next_ = satellite.value(history.next, heard_since_s) if history else None
        if oldest is None or next_ is None:
            return []
        return gaps(self.archive.samples.held(satellite.name), int(oldest), int(next_))

    def look(self, satellite: Satellite) -> Look | None:
        return satellite.orbit.look(self.settings.site, self.clock.now()) if satellite.orbit else None

    def is_up(self, look: Look | None) -> bool:
        return look is not None and bool(look.elevation_deg > self.settings.horizon.elevation_deg(look.azimuth_deg))

    def pointing_error_deg(self, look: Look | None) -> float | None:
        position = self.antenna.position
        if look is None or position is None or self.clock.monotonic() - self.antenna.read_s > _POSITION_LASTS_S:
            return None
        return float(separation_deg(position, (look.azimuth_deg, look.elevation_deg)))

    def budget(
        self, satellite: Satellite, range_km: float, mode: Mode | None, error_deg: float | None = None
    ) -> Budget | None:
        """At the station's power for this mode, and the satellite's as last reported."""
        if satellite.settings.link is None or mode is None:
            return None
        return satellite.settings.link.budget(
            range_km,
            mode.rate_bps,
            ground_power_w=self.settings.power_w(mode),
            satellite_power_dbm=satellite.value("power_dbm") if satellite.mission.rf_boards else None,
            pointing_error_deg=error_deg or 0.0,
        )
