"""Keeps the radio on the Doppler-shifted frequency, and never tunes it while keyed."""

import asyncio
from dataclasses import dataclass

from groundstation.clock import Signal
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.devices import hamlib
from groundstation.devices.link import LinkError, PeerLink
from groundstation.devices.radio import Radio
from groundstation.operations.tuning import downlink_dial_hz, uplink_dial_hz
from groundstation.settings.sections import RadioSection

_EARLY_S = 10.0
_KEYED_POLL_S = 0.05
_KEYED_PATIENCE_S = 2.0


@dataclass
class _Transmission:
    until_s: float
    was_keyed: bool = False


class RadioTuner:
    def __init__(self, station: Station, settings: RadioSection, link: PeerLink) -> None:
        self._station, self._settings, self.link = station, settings, link
        self._radio: Radio | None = None
        self._transmission: _Transmission | None = None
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
                    await self._station.clock.wait(
                        self._wake, _KEYED_POLL_S if self._transmission else self._station.rest_s(_EARLY_S)
                    )
            finally:
                self._radio, self._station.dial_hz = None, {}

    async def _keep_tuned(self, radio: Radio) -> None:
        station, transmission = self._station, self._transmission
        if await radio.is_keyed():
            if transmission:
                transmission.was_keyed = True
            return
        # The TNC keys up when it likes, so the uplink stays tuned until it has, or until its time is over.
        if transmission and not transmission.was_keyed and station.clock.monotonic() < transmission.until_s:
            return
        self._transmission = None
        found = station.next_slot()
        satellite = (
            station.satellites.get(found[0].satellite)
            if found and found[1].start - station.clock.now() < _EARLY_S
            else None
        )
        look, downlink_hz = satellite and station.look(satellite), satellite and satellite.mission.downlink_hz
        if not (look and downlink_hz):
            self._showing = None  # The operator may turn the dial between passes.
            await radio.frequency_hz()
            return
        dial_hz = self._station.dial_hz["downlink"] = downlink_dial_hz(
            self._settings, downlink_hz, look.range_rate_km_s
        )
        if dial_hz != self._showing:
            await radio.tune(dial_hz)
            self._showing = dial_hz

    async def prepare_uplink(self, satellite: Satellite, air_s: float) -> bool:
        """False if the radio is gone, or stays keyed."""
        clock, mission = self._station.clock, satellite.mission
        frequency_hz = mission.uplink_hz or mission.downlink_hz
        async with self._turn:
            radio, give_up_s = self._radio, clock.monotonic() + _KEYED_PATIENCE_S
            try:
                while radio and await radio.is_keyed():
                    if clock.monotonic() > give_up_s:
                        return False
                    await clock.sleep(_KEYED_POLL_S)
                look = self._station.look(satellite)
                if not (radio and look and frequency_hz):
                    return False
                self._station.dial_hz["uplink"] = uplink_dial_hz(self._settings, frequency_hz, look.range_rate_km_s)
                self._showing = self._showing if self._settings.split else None
                await radio.tune(self._station.dial_hz["uplink"], split_transmit=self._settings.split)
            except (OSError, LinkError):
                return False
            self._transmission = _Transmission(clock.monotonic() + air_s + self._settings.key_delay_s)
        self._wake.fire()
        return True
