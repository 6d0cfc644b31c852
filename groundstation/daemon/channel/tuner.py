"""Keeps the radio on the Doppler-shifted frequency, and never tunes it while keyed."""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass

from groundstation.clock import Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.devices import hamlib
from groundstation.devices.link import LinkError, PeerLink
from groundstation.devices.radio import Radio
from groundstation.operations.tuning import downlink_dial_hz, uplink_dial_hz
from groundstation.settings.sections import RadioSection

_EARLY_S = 10.0
_KEYED_POLL_S = 0.05
_KEYED_PATIENCE_S = 2.0


@dataclass
class _Burst:
    """A transmission for which the radio stays on the uplink."""

    until_s: float
    was_keyed: bool = False


class RadioTuner:
    """Follows the downlink of the satellite that has the antenna, and goes to the uplink for each transmission."""

    def __init__(
        self,
        commons: Commons,
        settings: RadioSection,
        link: PeerLink,
        sky: Callable[[], Sky],
        carries: Callable[[str], bool],
    ) -> None:
        self._clock, self._settings, self.link, self._sky, self._carries = commons.clock, settings, link, sky, carries
        self.dials_hz: dict[str, int] = {}
        """As last set, by direction."""
        self._radio: Radio | None = None
        self._burst: _Burst | None = None
        self._turn = asyncio.Lock()
        self._wake = Signal()
        self._showing: int | None = None

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        async with hamlib.connect(self._settings.url) as connection:
            radio = await Radio.open(connection)
            if self._settings.split:
                await radio.start_split()
            await radio.frequency_hz()
            self._radio, self._showing = radio, None
            self.link.mark_up()
            try:
                while True:
                    async with self._turn:
                        await self._keep_tuned(radio)
                    await self._clock.wait(self._wake, _KEYED_POLL_S if self._burst else self._sky().rest_s(_EARLY_S))
            finally:
                self._radio, self.dials_hz = None, {}

    async def _keep_tuned(self, radio: Radio) -> None:
        if await radio.is_keyed():
            if self._burst:
                self._burst.was_keyed = True
            return
        # The TNC keys up when it likes, so the uplink stays tuned until it has, or until its time is over.
        if self._burst and not self._burst.was_keyed and self._clock.monotonic() < self._burst.until_s:
            return
        self._burst, sky = None, self._sky()
        found = sky.next_slot()
        name = found[0].satellite if found and found[1].start - sky.now < _EARLY_S else None
        look = sky.look(name) if name and self._carries(name) else None
        downlink_hz = sky.satellites[name].settings.mission.downlink_hz if name else None
        if not (look and downlink_hz):
            self._showing = None  # The operator may turn the dial between passes.
            await radio.frequency_hz()
            return
        dial_hz = self.dials_hz["downlink"] = downlink_dial_hz(self._settings, downlink_hz, look.range_rate_km_s)
        if dial_hz != self._showing:
            await radio.tune(dial_hz)
            self._showing = dial_hz

    async def prepare_uplink(self, satellite: str) -> bool:
        """False if the radio is gone, or stays keyed. Otherwise it stays on the uplink until `stay_on_uplink`."""
        async with self._turn:
            radio, give_up_s = self._radio, self._clock.monotonic() + _KEYED_PATIENCE_S
            try:
                while radio and await radio.is_keyed():
                    if self._clock.monotonic() > give_up_s:
                        return False
                    await self._clock.sleep(_KEYED_POLL_S)
                sky = self._sky()
                look = sky.look(satellite)
                frequency_hz = sky.satellites[satellite].settings.mission.command_hz if look else None
                if not (radio and look and frequency_hz):
                    return False
                self.dials_hz["uplink"] = uplink_dial_hz(self._settings, frequency_hz, look.range_rate_km_s)
                self._showing = self._showing if self._settings.split else None
                await radio.tune(self.dials_hz["uplink"], split_transmit=self._settings.split)
            except (OSError, LinkError):
                return False
            self._burst = _Burst(math.inf)
        return True

    def stay_on_uplink(self, air_s: float | None) -> None:
        """The frame has gone to the TNC, and takes this long on the air; or, with None, it is not going after all."""
        if air_s is None:
            self._burst = None
        else:
            self._burst = _Burst(self._clock.monotonic() + air_s + self._settings.key_delay_s)
        self._wake.fire()
