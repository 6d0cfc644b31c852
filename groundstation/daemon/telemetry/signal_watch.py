"""Compares what our modem measures with what was predicted."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from groundstation.archive.signal import SignalStore
from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.signal import FrameMark, MarginReading, PassSignal, WaterfallRow
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.shortfall import ALARM_DB, CLEAR_DB, lasting_shortfall_db
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.operations.tracking.link_state import LinkState

_MOST_HELD = 3000
_ROWS_A_WRITE = 15


@dataclass
class _Pass:
    """What has been measured in one contact."""

    began_s: float
    readings: deque[MarginReading] = field(default_factory=lambda: deque(maxlen=_MOST_HELD))
    rows: deque[WaterfallRow] = field(default_factory=lambda: deque(maxlen=_MOST_HELD))
    marks: deque[FrameMark] = field(default_factory=lambda: deque(maxlen=_MOST_HELD))
    channel: str | None = None
    """The channel whose waterfall is kept."""


@dataclass
class SignalWatch:
    """Gives each measured frame its margin, raises an alarm for a shortfall that lasts, and keeps the waterfall."""

    _context: DaemonContext
    _store: StoreWriter[SignalStore]
    _live: LiveValues
    _tracking: Callable[[], TrackingSnapshot]
    _passes: dict[str, _Pass] = field(default_factory=dict, init=False)
    _unstored: list[WaterfallRow] = field(default_factory=list, init=False)

    def newest(self, satellite: str) -> MarginReading | None:
        """Return the newest margin reading of the pass in progress, if any."""
        held = self._present(satellite)
        return held.readings[-1] if held and held.readings else None

    def since(self, satellite: str, after: Instant) -> PassSignal:
        held = self._passes.get(satellite) or _Pass(0)
        return PassSignal(
            [each for each in held.readings if each.time > after],
            [each for each in held.rows if each.time > after],
            [each for each in held.marks if each.time > after],
        )

    def note_row(self, channel: str, row: WaterfallRow) -> None:
        if (held := self._present(row.satellite)) and held.channel in (None, channel):
            held.channel = channel
            held.rows.append(row)
            self._unstored.append(row)
            if len(self._unstored) >= _ROWS_A_WRITE:
                self.store_rows()

    def store_rows(self) -> None:
        rows, self._unstored = self._unstored, []
        if rows:
            self._store.write_soon(lambda store: store.add_rows(rows))

    def note_frame(self, frame: FrameSummary) -> None:
        if frame.ebn0_db is None or frame.time is None or (held := self._present(frame.satellite)) is None:
            return
        held.marks.append(FrameMark(frame.time, frame.frequency_offset_hz))
        # An old packet may have come by way of someone else's transmitter.
        if frame.stale or frame.repaired or (reading := self._reading(frame, frame.time, frame.ebn0_db)) is None:
            return
        held.readings.append(reading)

        def entry(store: SignalStore) -> list[MarginReading]:
            store.add_reading(reading)
            return [reading]

        self._store.record_soon(entry, [reading])
        self._judge(held, reading)

    def _present(self, satellite: str) -> _Pass | None:
        if (contact := self._tracking().contact(satellite)) is None:
            return None
        if satellite not in self._passes or self._passes[satellite].began_s != contact.began_s:
            self._passes[satellite] = _Pass(contact.began_s)
        return self._passes[satellite]

    def _reading(self, frame: FrameSummary, time: Instant, ebn0_db: float) -> MarginReading | None:
        tracking, name = self._tracking(), frame.satellite
        tracked, state = tracking.satellites[name], self._live.of(name).link
        modes = (each for each in (state.mode, *tracked.settings.mission.modes) if each and each.waveform)
        mode = next((each for each in modes if each.waveform and each.waveform.baud == frame.rate_bps), None)
        look = tracked.orbit.look(tracking.settings.site, time) if tracked.orbit else None
        # An FM receiver's audio does not tell how strong the radio signal was.
        if mode is None or look is None or (frame.frequency_offset_hz is None and mode.modulation != "bpsk"):
            return None
        error_deg = tracking.pointing_error_deg(tracking.look(name))
        if (budget := tracking.budget(name, look.slant_range_km, LinkState(mode, state.power_dbm), error_deg)) is None:
            return None
        figures = look.azimuth_deg, look.elevation_deg, ebn0_db - budget.required_ebn0_db, budget.downlink.margin_db
        return MarginReading(name, time, frame.id or 0, *(round(each, 1) for each in figures))

    def _judge(self, held: _Pass, newest: MarginReading) -> None:
        short_db = lasting_shortfall_db(held.readings)
        if short_db is not None and short_db > ALARM_DB:
            message = f"the downlink is {short_db:.0f} dB weaker than predicted; `groundstation report` shows where"
            self._context.report(Finding(newest.satellite, "shortfall", "", "warning", message))
        elif short_db is not None and short_db < CLEAR_DB:
            self._context.report(Finding(newest.satellite, "shortfall", "", None))
