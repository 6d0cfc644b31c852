"""Keeps a radio on the Doppler-shifted frequency, and never tunes it while keyed."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from groundstation.base.clock import Signal
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.channel.ptt_watch import PttWatch
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.devices import hamlib
from groundstation.devices.link import LinkError, PeerLink
from groundstation.devices.radio import Radio
from groundstation.operations.alarms import Finding
from groundstation.operations.tracking.tuning import downlink_dial_hz, mode_and_width, transmit_vfo, uplink_dial_hz
from groundstation.settings.model import SatelliteSettings
from groundstation.settings.sections import RadioEnd

log = logging.getLogger(__name__)

_EARLY_S = 10.0
_KEYED_POLL_S = 0.05
_KEYED_TIMEOUT_S = 2.0
_UNKEYED_BURSTS_FOR_ALARM = 3
_ANSWER_S = 5.0
_SPLIT = "split operation"


@dataclass
class _Burst:
    """A transmission for which the radio stays on the uplink."""

    until_s: float
    was_keyed: bool = False


class RadioTuner:
    """Tunes a radio to the satellite that has the antenna. A transceiver goes to the uplink for each transmission."""

    def __init__(
        self,
        context: DaemonContext,
        end: RadioEnd,
        link: PeerLink,
        tracking: Callable[[], TrackingSnapshot],
        carries: Callable[[str], bool],
        ptt_watch: PttWatch,
    ) -> None:
        self._context, self._clock, self.link = context, context.clock, link
        self._tracking, self._carries = tracking, carries
        self._end, self._settings = end, end.settings
        self.dials_hz: dict[str, int] = {}
        """The frequencies last set, by direction."""
        self._radio: Radio | None = None
        self._burst: _Burst | None = None
        self._turn = asyncio.Lock()
        self._wake = Signal()
        self._shown_hz: int | None = None
        self._set_up_for: str | None = None
        self._refusals: dict[str, str] = {}
        """What the radio would not do when it was last asked, and what it said."""
        self._ptt_watch = ptt_watch
        self._is_keyed = self._has_read_ptt = False
        self._unkeyed_bursts, self._last_burst_s = 0, -math.inf
        self._is_keyed_unseen = False
        """Whether the satellite has answered a burst that showed no PTT, so that the radio's reports mean nothing."""

    @property
    def missed_last_burst(self) -> bool:
        """Whether the radio reports its PTT, and was not keyed for the last transmission."""
        return bool(self._radio and self._radio.reports_ptt and self._unkeyed_bursts and not self._is_keyed_unseen)

    @property
    def keying_problem(self) -> str | None:
        """Why the radio is taken not to transmit. Arming again gives it another chance."""
        is_since_arming = self._last_burst_s >= self._context.arming.armed_at_s
        if self.missed_last_burst and self._unkeyed_bursts >= _UNKEYED_BURSTS_FOR_ALARM and is_since_arming:
            return f"it was not keyed for the last {self._unkeyed_bursts} transmissions; check its PTT, then arm again"
        return None

    @property
    def problem(self) -> str | None:
        """Why the radio cannot be put on the uplink, if it cannot."""
        if not self.link.is_up:
            return "the radio is not connected"
        return f"the radio refuses {_SPLIT}: {self._refusals[_SPLIT]}" if _SPLIT in self._refusals else None

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        async with hamlib.connect(self._end.url) as connection:
            radio = await Radio.open(connection, for_split=self._settings.split)
            self._refusals = {}
            self._shown_hz = self._set_up_for = None
            self._report_refusals()
            # Which VFO suits a radio with a satellite mode depends on the satellite, unless the station file says.
            if self._settings.split and (self._settings.transmit_vfo or not radio.has_satellite_mode):
                await self._attempt(_SPLIT, radio.start_split(self._settings.transmit_vfo or "VFOB"))
            self._radio = radio
            self.link.mark_up()
            try:
                while True:
                    self.link.set_notes(radio.notes(self._end))
                    async with self._turn:
                        await self._attempt("to be read", self._keep_tuned(radio))
                    rest_s = 1.0 if self._is_keyed else self._tracking().rest_s(_EARLY_S)
                    await self._clock.wait(self._wake, _KEYED_POLL_S if self._burst else rest_s)
            finally:
                self._radio, self.dials_hz = None, {}

    async def _attempt(self, what: str, action: Awaitable[None]) -> bool:
        """Return whether the radio does an action. A refusal keeps the link, and is an alarm until the action works."""
        try:
            await action
            self._refusals.pop(what, None)
        except hamlib.Refused as refusal:
            if refusal.is_device_gone:
                raise
            self._refusals[what] = str(refusal)
        self._report_refusals()
        return what not in self._refusals

    def _report_refusals(self) -> None:
        message = "; ".join(f"the {self.link.name} refuses {what}: {why}" for what, why in self._refusals.items())
        self._context.report(Finding(None, "radio_refuses", self.link.name, "critical" if message else None, message))

    async def _keep_tuned(self, radio: Radio) -> None:
        if self._end.transmits and await self._watch_ptt(radio):
            if self._burst:
                self._burst.was_keyed = True
            return self._note_it_transmits()
        if self._clock.monotonic() > self._last_burst_s + _ANSWER_S:
            self._check_keying(radio)
        # The TNC keys up when it likes, so the uplink stays tuned until it has, or until its time is over.
        if self._burst and not self._burst.was_keyed and self._clock.monotonic() < self._burst.until_s:
            return
        self._burst = None
        tracking = self._tracking()
        found = tracking.next_slot()
        name = found[0].satellite if found and found[1].start - tracking.now < _EARLY_S else None
        if name and self._carries(name) and self._dial_hz(name, self._end.direction):
            if self._set_up_for != name:
                await self._set_up(radio, tracking.satellites[name].settings)
            await self._tune(radio, name, self._end.direction)
            return
        self._shown_hz = self._set_up_for = None  # The operator may turn the dials between passes.
        await radio.frequency_hz()

    async def _watch_ptt(self, radio: Radio) -> bool:
        """Read whether the radio is keyed. Unkey it if the last run, or a burst of ours, may have left it so."""
        self._is_keyed = await radio.is_keyed()
        is_stuck = self._ptt_watch.note_ptt(self.link.name, self._is_keyed)
        is_left_over = self._is_keyed and not self._has_read_ptt
        self._has_read_ptt = True
        if is_stuck or is_left_over:
            log.warning("the %s was left keyed, so it is being unkeyed", self.link.name)
            await radio.set_ptt("off")
        return self._is_keyed

    def _dial_hz(self, name: str, direction: str) -> int | None:
        tracking = self._tracking()
        if (look := tracking.look(name)) is None:
            return None
        mission, is_uplink = tracking.satellites[name].settings.mission, direction == "uplink"
        frequency_hz = mission.command_hz if is_uplink else mission.downlink_hz
        dial = uplink_dial_hz if is_uplink else downlink_dial_hz
        return dial(self._settings, frequency_hz, look.range_rate_km_s) if frequency_hz else None

    async def _tune(self, radio: Radio, name: str, direction: str) -> bool:
        if (dial_hz := self._dial_hz(name, direction)) is None:
            return False
        on_other_vfo = self._settings.split and direction == "uplink"
        if on_other_vfo or dial_hz != self._shown_hz:
            self._shown_hz = self._shown_hz if on_other_vfo else None
            if not await self._attempt(f"the {direction}", radio.tune(dial_hz, split_transmit=on_other_vfo)):
                return False
            self._shown_hz = self._shown_hz if on_other_vfo else dial_hz
        self.dials_hz[direction] = dial_hz
        return True

    async def _set_up(self, radio: Radio, satellite: SatelliteSettings) -> None:
        """Set the radio up for a pass. Modes come after frequencies, since many radios keep a mode for each band."""
        self._set_up_for = satellite.name
        directions = [str(self._end.direction)]
        if self._settings.split:
            if (vfo := transmit_vfo(self._settings, radio.has_satellite_mode, satellite.mission)) is None:
                self._refusals[_SPLIT] = (
                    f"{self._settings.transmit_vfo} cannot reach the band of {satellite.name}'s uplink"
                )
            elif await self._attempt(_SPLIT, radio.start_split(vfo)):
                directions.append("uplink")
            else:
                self._set_up_for = None
        for direction in directions:
            await self._tune(radio, satellite.name, direction)
        # The receiver's comes last, since for some radios Hamlib sets it in place of the other VFO's.
        for direction in reversed(directions):
            mode, width_hz = mode_and_width(self._settings, satellite, direction)
            if mode:
                action = radio.set_mode(mode, width_hz, split_transmit=direction != self._end.direction)
                await self._attempt(f"the {direction}'s mode", action)
                self._shown_hz = None  # A change of mode can move the dial.

    def _check_keying(self, radio: Radio) -> None:
        """Raise the alarm `no_ptt` if it is due. Call it when the last transmission has had its time."""
        if radio.reports_ptt and self._unkeyed_bursts >= _UNKEYED_BURSTS_FOR_ALARM:
            message = (
                f"the {self.link.name} was not keyed for the last {_UNKEYED_BURSTS_FOR_ALARM} transmissions, and none "
                "was answered. Dire Wolf loses its PTT when rigctld starts after it, or restarts: restart Dire Wolf"
            )
            self._context.report(Finding(None, "no_ptt", self.link.name, "critical", message))

    def note_answer(self) -> None:
        """Take note that the satellite has answered, which proves that the radio transmits."""
        self._is_keyed_unseen = self._unkeyed_bursts > 0
        self._note_it_transmits()

    def _note_it_transmits(self) -> None:
        self._unkeyed_bursts = 0
        self._context.report(Finding(None, "no_ptt", self.link.name, None))

    async def prepare_uplink(self, satellite: str) -> bool:
        """Tune to the uplink until `stay_on_uplink`. Return False if the radio is gone, refuses, or stays keyed."""
        async with self._turn:
            radio, give_up_s = self._radio, self._clock.monotonic() + _KEYED_TIMEOUT_S
            try:
                while radio and await radio.is_keyed():
                    self._note_it_transmits()
                    if self._clock.monotonic() > give_up_s:
                        return False
                    await self._clock.sleep(_KEYED_POLL_S)
                if radio and self._set_up_for != satellite and (tracked := self._tracking().satellites.get(satellite)):
                    await self._set_up(radio, tracked.settings)
                if self.problem or not (radio and await self._tune(radio, satellite, "uplink")):
                    return False
            except (OSError, LinkError):
                return False
            self._check_keying(radio)
            self._burst = _Burst(math.inf)
        return True

    def note_burst(self) -> None:
        """Take note that the device is being given a frame, and look out for the radio being keyed."""
        self._unkeyed_bursts += 1
        self._last_burst_s = self._clock.monotonic()
        self._burst = _Burst(math.inf)
        self._wake.fire()

    def stay_on_uplink(self, air_s: float | None) -> None:
        """Stay on the uplink for a frame with this long left on the air. With None, leave the uplink."""
        if air_s is None:
            self._burst = None
        elif self._burst:
            self._burst.until_s = self._clock.monotonic() + air_s + self._settings.key_delay_s
        self._wake.fire()
