"""The TNC, the radio channel and the satellite, behind a KISS TCP port."""

import asyncio
import math
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from groundstation.clock import Clock, Signal
from groundstation.errors import StationError, cause
from groundstation.mission.model import Mode
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.orbit.sun import is_sunlit
from groundstation.pansat.boards.states import Side
from groundstation.protocol import ax25, kiss
from groundstation.protocol.envelope import Envelope
from groundstation.protocol.link.terms import Timing
from groundstation.rf.link import bit_error_rate
from groundstation.settings.load import SatelliteSettings, Settings
from groundstation.simulator.faults import Fault
from groundstation.simulator.ground import ground_loss_db
from groundstation.simulator.mailbox import MailServer
from groundstation.simulator.spacecraft import Happening, Spacecraft

_MAX_QUEUED_FRAMES = 300
_STATION_REPLY_S = 3.0


@dataclass(frozen=True)
class UplinkFrame:
    """A frame that the station gave its TNC, and what became of it."""

    time: float
    frame: bytes
    fate: str
    """One of: heard, lost, below the horizon, collided, wrong mode, deaf, not for it."""


@dataclass(frozen=True)
class RadioPath:
    """One direction of the link at one moment, with every fault. Through a dead part, the levels are minus infinity."""

    ebn0_db: float
    received_dbm: float
    frequency_hz: float
    doppler_hz: float


class Simulator:
    """Carries frames between KISS clients and a simulated PANSAT, losing them as the link budget says."""

    def __init__(
        self,
        settings: Settings,
        satellite: SatelliteSettings,
        clock: Clock,
        *,
        seed: int = 0,
        faults: Sequence[Fault] = (),
        extra_loss: float = 0.0,
        drift_ppm: float = 40.0,
        has_mailbox: bool = True,
        on_event: Callable[[UplinkFrame | Happening], None] = lambda _: None,
    ) -> None:
        mission, sets = satellite.mission, nearest_sets(satellite.local_sets(), clock.now())
        if not (sets and satellite.link and mission.callsign):
            raise StationError(f"to simulate {satellite.name}, it needs an element file, a link budget and a callsign")
        envelope = Envelope(mission.callsign, satellite.key())
        self.spacecraft = Spacecraft(mission, envelope, seed, faults, drift_ppm, int(clock.now() // 60), on_event)
        # Numbers rise from run to run, so that a station does not take a new file for one that it has.
        self.mailbox = MailServer(mission.mailbox, int(clock.now() // 10)) if has_mailbox and mission.mailbox else None
        self.extra_loss = extra_loss
        self.antenna: Callable[[], tuple[float, float] | None] = lambda: None
        """Where the station's rotator points, if that is known."""
        self._settings, self._mission, self._link, self._clock = settings, mission, satellite.link, clock
        self._orbit, self._chance, self._tell = Orbit(sets[0]), random.Random(seed), on_event
        self._began = clock.monotonic()
        self._deaf_until = clock.monotonic()
        self._uplinks: asyncio.Queue[tuple[float, float, kiss.KissFrame]] = asyncio.Queue(_MAX_QUEUED_FRAMES)
        self._arrived = Signal()
        self.clients: set[asyncio.StreamWriter] = set()

    async def listen(self, host: str, port: int) -> asyncio.Server:
        try:
            return await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise StationError(f"the simulator cannot listen on {host}:{port}: {cause(error)}") from None

    async def attach(self, host: str, port: int) -> None:
        """Uses a real modem as the satellite's radio, in place of being the TNC itself."""
        try:
            streams = await asyncio.open_connection(host, port)
        except OSError as error:
            raise StationError(f"the simulator cannot reach a TNC at {host}:{port}: {cause(error)}") from None
        await self._serve(*streams)

    def hang_up(self) -> None:
        for client in self.clients:
            client.transport.abort()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_time())
                while True:
                    await self._take_turn()
        finally:
            self.hang_up()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients.add(writer)
        decoder = kiss.Splitter()
        if self._settings.file.satnogs:  # Or the station would take these frames for real, and pass them on.
            writer.write(kiss.encode(kiss.SIMULATOR_GREETING.data, kind=kiss.SIMULATOR_GREETING.kind))
        try:
            with suppress(OSError, asyncio.CancelledError):
                while data := await reader.read(4096):
                    for frame in decoder.feed(data):
                        if frame.is_data:
                            self._queue_uplink(self._clock.now(), self._clock.monotonic(), frame)
        finally:
            self.clients.discard(writer)
            writer.close()

    def _queue_uplink(self, time: float, given_s: float, frame: kiss.KissFrame) -> None:
        if not self._uplinks.full():
            self._uplinks.put_nowait((time, given_s, frame))
            self._arrived.fire()

    async def _take_turn(self) -> None:
        """The stations have the channel while they have frames. Then the mailbox may have it."""
        clock, mailbox = self._clock, self.mailbox
        if not self._uplinks.empty():
            return await self._carry(*self._uplinks.get_nowait())
        wait_s = mailbox.due_s - clock.monotonic() if mailbox else math.inf
        if await clock.wait(self._arrived, max(wait_s, self._mission.commanding.turnaround_s)) or mailbox is None:
            return
        self._catch_up()
        if self._uplinks.empty():
            for frame in mailbox.burst(clock.monotonic(), self._timing()):
                if self.spacecraft.is_transmitter_on:
                    await self._transmit(frame)
            self.spacecraft.listen()

    def _timing(self) -> Timing:
        return Timing(self._mode().rate_bps, self._mode().upward.rate_bps, _STATION_REPLY_S)

    async def _keep_time(self) -> None:
        while True:
            await self._clock.sleep(60)
            self._catch_up()

    def _catch_up(self) -> None:
        # Minute by minute after a long wait, as it may have gone in and out of the Earth's shadow.
        until_s, craft = self._clock.monotonic() - self._began, self.spacecraft
        steps_s = np.append(np.arange(craft.now_s + 120, until_s, 60), until_s)
        for step_s, sunlit in zip(
            steps_s.tolist(), is_sunlit(self._orbit, self._clock.now() - until_s + steps_s), strict=True
        ):
            craft.advance(step_s, bool(sunlit))

    def _mode(self) -> Mode:
        return self._mission.modes[self.spacecraft.radio.mode]

    def _port(self) -> int:
        tnc = self._settings.file.tnc
        return tnc.port_for(self._mode().name) if tnc else 0

    def _path(self, side: Side) -> RadioPath | None:
        """To or from the satellite's "rx" or "tx" side. None below the horizon."""
        look, craft = self._orbit.look(self._settings.site, self._clock.now()), self.spacecraft
        if look is None or look.elevation_deg < self._settings.horizon.elevation_deg(look.azimuth_deg):
            return None
        budget = self._link.budget(
            look.slant_range_km,
            self._mode().rate_bps,
            ground_power_w=self._settings.power_w(self._mode()),
            satellite_power_dbm=craft.power_dbm,
            uplink_rate_bps=self._mode().upward.rate_bps,
        )
        direction = budget.uplink if side == "rx" else budget.downlink
        gain_db = craft.hardware.gain_db(side, craft.radio.rx if side == "rx" else craft.radio.tx)
        loss_db = ground_loss_db(look, self.antenna(), self._link.ground.beam_width_deg, craft.hardware.having)
        loss_db += math.inf if gain_db is None else -gain_db
        shift_hz = doppler_hz(direction.frequency_hz, look.range_rate_km_s)
        return RadioPath(
            direction.ebn0_db - loss_db, direction.received_dbm - loss_db, direction.frequency_hz, shift_hz
        )

    def _survives(self, frame: bytes, ebn0_db: float) -> bool:
        clean = (1 - bit_error_rate(ebn0_db)) ** ax25.bits_on_air(len(frame))
        return self._chance.random() < clean * (1 - self.extra_loss)

    async def _carry(self, began: float, given_s: float, uplink: kiss.KissFrame) -> None:
        await self._clock.sleep(ax25.bits_on_air(len(uplink.data)) / self._mode().upward.rate_bps)
        self._catch_up()
        craft, header, path = self.spacecraft, ax25.decode(uplink.data), self._path("rx")
        calls = self._mission.mailbox
        is_mail = bool(
            self.mailbox and calls and header and header.destination in (calls.broadcast_callsign, calls.bbs_callsign)
        )
        if self.mailbox:
            self.mailbox.note_carrier(self._clock.monotonic())
        if path is None:
            fate = "below the horizon"
        elif given_s < self._deaf_until and not is_mail:  # Mail is left to wait for the channel, as in a TNC.
            fate = "collided"
        elif uplink.port != self._port():
            fate = "wrong mode"
        elif path.ebn0_db == -math.inf:
            fate = "deaf"
        elif not self._survives(uplink.data, path.ebn0_db):
            fate = "lost"
        elif header and self.mailbox and is_mail:
            fate = "heard"
            self.mailbox.hear(uplink.data, header, self._clock.monotonic(), self._clock.now(), self._timing())
        elif header is None or header.destination != self._mission.callsign:
            fate = "not for it"
        else:
            self._tell(UplinkFrame(began, uplink.data, "heard"))
            received_dbm = path.received_dbm + self._chance.gauss(0, 0.2)
            await self._answer(header.source, craft.hear(header.info, received_dbm))
            return
        self._tell(UplinkFrame(began, uplink.data, fate))

    async def _answer(self, station: str, replies: list[Callable[[], bytes]]) -> None:
        if not replies:
            return
        craft = self.spacecraft
        await self._clock.sleep(self._mission.commanding.turnaround_s)
        for build in replies:
            self._catch_up()
            try:
                frame = ax25.encode(station, self._mission.callsign or "", build(), is_command=False)
            except StationError:
                break  # The caller's address cannot be written back.
            await self._transmit(frame)
        self._deaf_until = self._clock.monotonic()
        for frame in self.mailbox.status(self._clock.monotonic()) if self.mailbox and craft.is_transmitter_on else ():
            await self._transmit(frame)
        craft.listen()

    async def _transmit(self, frame: bytes) -> None:
        craft, path = self.spacecraft, self._path("tx")
        air_s = ax25.bits_on_air(len(frame)) / self._mode().rate_bps
        craft.hardware.transmit(craft.radio.tx, craft.power_dbm, air_s)
        await self._radiate(frame, air_s, path if path and path.ebn0_db > -math.inf else None)

    async def _radiate(self, frame: bytes, air_s: float, path: RadioPath | None) -> None:
        """Takes the frame's time on the air. With no path, nothing of it reaches the station."""
        port = self._port()
        await self._clock.sleep(air_s)
        if path and self._survives(frame, path.ebn0_db):
            for client in self.clients:
                if not client.is_closing() and client.transport.get_write_buffer_size() < 1 << 20:
                    client.write(kiss.encode(frame, port))
