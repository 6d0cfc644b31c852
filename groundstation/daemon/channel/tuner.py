"""Keeps a radio on the Doppler-shifted frequency, and never tunes it while keyed."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.devices import hamlib
from groundstation.devices.link import LinkError, PeerLink
from groundstation.devices.radio import Radio
from groundstation.operations.alarms import Finding
from groundstation.operations.tuning import downlink_dial_hz, mode_and_width, transmit_vfo, uplink_dial_hz
from groundstation.settings.load import SatelliteSettings
from groundstation.settings.sections import RadioEnd

_EARLY_S = 10.0
_KEYED_POLL_S = 0.05
_KEYED_PATIENCE_S = 2.0
_UNKEYED_BURSTS_FOR_ALARM = 3
_SPLIT = "split operation"


@dataclass
class _Burst:
    """A transmission for which the radio stays on the uplink."""

    until_s: float
    was_keyed: bool = False


class RadioTuner:
    """Follows the satellite that has the antenna. A radio that does both goes to the uplink for each transmission."""

    def __init__(
        self, commons: Commons, end: RadioEnd, link: PeerLink, sky: Callable[[], Sky], carries: Callable[[str], bool]
    ) -> None:
        self._commons, self._clock, self.link, self._sky, self._carries = commons, commons.clock, link, sky, carries
        self._end, self._settings = end, end.settings
        self.dials_hz: dict[str, int] = {}
        """As last set, by direction."""
        self._radio: Radio | None = None
        self._burst: _Burst | None = None
        self._turn = asyncio.Lock()
        self._wake = Signal()
        self._showing: int | None = None
        self._set_up_for: str | None = None
        self._refusals: dict[str, str] = {}
        """What the radio would not do when it was last asked, and what it said."""
        self._unkeyed_bursts = 0

    @property
    def problem(self) -> str | None:
        """Why it cannot be put on the uplink."""
        if not self.link.is_up:
            return "the radio is not connected"
        return f"the radio refuses {_SPLIT}: {self._refusals[_SPLIT]}" if _SPLIT in self._refusals else None

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        async with hamlib.connect(self._end.url) as connection:
            radio = await Radio.open(connection, for_split=self._settings.split)
            self._refusals, self._showing, self._set_up_for = {}, None, None
            self._report_refusals()
            # Which VFO suits a radio with a satellite mode depends on the satellite, unless the station file says.
            if self._settings.split and (self._settings.transmit_vfo or not radio.has_satellite_mode):
                await self._attempt(_SPLIT, radio.start_split(self._settings.transmit_vfo or "VFOB"))
            self._radio = radio
            self.link.mark_up()
            try:
                while True:
                    self.link.tell(radio.notes(self._end))
                    async with self._turn:
                        await self._attempt("to be read", self._keep_tuned(radio))
                    await self._clock.wait(self._wake, _KEYED_POLL_S if self._burst else self._sky().rest_s(_EARLY_S))
            finally:
                self._radio, self.dials_hz = None, {}

    async def _attempt(self, what: str, action: Awaitable[None]) -> bool:
        """A refusal is no lost link. It is an alarm, until the same thing works."""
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
        self._commons.report(Finding(None, "radio_refuses", self.link.name, "critical" if message else None, message))

    async def _keep_tuned(self, radio: Radio) -> None:
        if self._end.transmits and await radio.is_keyed():
            if self._burst:
                self._burst.was_keyed = True
            return self.note_it_transmits()
        # The TNC keys up when it likes, so the uplink stays tuned until it has, or until its time is over.
        if self._burst and not self._burst.was_keyed and self._clock.monotonic() < self._burst.until_s:
            return
        self._burst, sky = None, self._sky()
        found = sky.next_slot()
        name = found[0].satellite if found and found[1].start - sky.now < _EARLY_S else None
        if name and self._carries(name) and self._dial_hz(name, self._end.direction):
            if self._set_up_for != name:
                await self._set_up(radio, sky.satellites[name].settings)
            await self._tune(radio, name, self._end.direction)
            return
        self._showing = self._set_up_for = None  # The operator may turn the dials between passes.
        await radio.frequency_hz()

    def _dial_hz(self, name: str, direction: str) -> int | None:
        sky = self._sky()
        if (look := sky.look(name)) is None:
            return None
        mission, is_uplink = sky.satellites[name].settings.mission, direction == "uplink"
        frequency_hz = mission.command_hz if is_uplink else mission.downlink_hz
        dial = uplink_dial_hz if is_uplink else downlink_dial_hz
        return dial(self._settings, frequency_hz, look.range_rate_km_s) if frequency_hz else None

    async def _tune(self, radio: Radio, name: str, direction: str) -> bool:
        if (dial_hz := self._dial_hz(name, direction)) is None:
            return False
        on_other_vfo = self._settings.split and direction == "uplink"
        if on_other_vfo or dial_hz != self._showing:
            self._showing = self._showing if on_other_vfo else None
            if not await self._attempt(f"the {direction}", radio.tune(dial_hz, split_transmit=on_other_vfo)):
                return False
            self._showing = self._showing if on_other_vfo else dial_hz
        self.dials_hz[direction] = dial_hz
        return True

    async def _set_up(self, radio: Radio, satellite: SatelliteSettings) -> None:
        """Once in each pass. The modes come after the frequencies, since many radios keep a mode for each band."""
        self._set_up_for, directions = satellite.name, [str(self._end.direction)]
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
                self._showing = None  # A change of mode can move the dial.

    def _check_keying(self, radio: Radio) -> None:
        """Before each transmission, when those before it have had their time."""
        if radio.reports_ptt and self._unkeyed_bursts >= _UNKEYED_BURSTS_FOR_ALARM:
            message = (
                f"the {self.link.name} was not keyed for the last {_UNKEYED_BURSTS_FOR_ALARM} transmissions, and none "
                "was answered. Dire Wolf loses its PTT when rigctld starts after it, or restarts: restart Dire Wolf"
            )
            self._commons.report(Finding(None, "no_ptt", self.link.name, "critical", message))

    def note_it_transmits(self) -> None:
        """The radio has been seen keyed, or the satellite has answered."""
        self._unkeyed_bursts = 0
        self._commons.report(Finding(None, "no_ptt", self.link.name, None))

    async def prepare_uplink(self, satellite: str) -> bool:
        """False if the radio is gone, refuses, or stays keyed. Else it stays on the uplink until `stay_on_uplink`."""
        async with self._turn:
            radio, give_up_s = self._radio, self._clock.monotonic() + _KEYED_PATIENCE_S
            try:
                while radio and await radio.is_keyed():
                    self.note_it_transmits()
                    if self._clock.monotonic() > give_up_s:
                        return False
                    await self._clock.sleep(_KEYED_POLL_S)
                if radio and self._set_up_for != satellite and (tracked := self._sky().satellites.get(satellite)):
                    await self._set_up(radio, tracked.settings)
                if self.problem or not (radio and await self._tune(radio, satellite, "uplink")):
                    return False
            except (OSError, LinkError):
                return False
            self._check_keying(radio)
            self._burst = _Burst(math.inf)
        return True

    def stay_on_uplink(self, air_s: float | None) -> None:
        """The frame has gone to the TNC, and takes this long on the air; or, with None, it is not going after all."""
        if air_s is None:
            self._burst = None
        else:
            self._unkeyed_bursts += 1
            self._burst = _Burst(self._clock.monotonic() + air_s + self._settings.key_delay_s)
        self._wake.fire()
