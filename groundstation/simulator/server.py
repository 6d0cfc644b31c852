"""The simulated TNC and radio path, between a KISS TCP port and a spacecraft."""

import asyncio
import math
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from groundstation.base.clock import Clock, Signal
from groundstation.base.errors import StationError, cause
from groundstation.mission.model import Mode
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.look import Orbit, doppler_hz
from groundstation.orbit.sun import is_sunlit
from groundstation.protocol import ax25, kiss
from groundstation.protocol.framing import FRAMINGS
from groundstation.protocol.link.terms import Timing
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.protocol.link_framings.kinds import TcFrames
from groundstation.protocol.link_framings.table import LINK_FRAMINGS
from groundstation.rf.link import bit_error_rate
from groundstation.settings.model import SatelliteSettings, Settings
from groundstation.simulator.faults import Fault
from groundstation.simulator.ground import ground_loss_db
from groundstation.simulator.interface import LinkDirection, Reply, SpacecraftEvent, as_downlink, has_addresses
from groundstation.simulator.mailbox import MailServer
from groundstation.simulator.spacecraft import spacecraft_for

_MAX_QUEUED_FRAMES = 300
_STATION_REPLY_S = 3.0
_STRONG_EBN0_DB, _STRONG_DBM = 30.0, -90.0
"""The signal of a satellite that has no link budget."""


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
    """Carries frames between the station's links and a simulated spacecraft, losing them as the link budget says."""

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
        behaviour: Path | None = None,
        on_event: Callable[[UplinkFrame | SpacecraftEvent], None] = lambda _: None,
    ) -> None:
        mission = satellite.mission
        sets = nearest_sets(satellite.local_sets(), clock.now())
        if not (sets or satellite.is_wired) or not mission.modes:
            raise StationError(f"to simulate {satellite.name}, it needs modes, and an element file or a design orbit")
        self.spacecraft = spacecraft_for(
            satellite,
            start_time=clock.now(),
            seed=seed,
            faults=faults,
            behaviour=behaviour,
            drift_ppm=drift_ppm,
            on_event=on_event,
        )
        # Numbers rise from run to run, so that a station does not take a new file for one that it has.
        self.mailbox = MailServer(mission.mailbox, int(clock.now() // 10)) if has_mailbox and mission.mailbox else None
        self.extra_loss = extra_loss
        self.antenna: Callable[[], tuple[float, float] | None] = lambda: None
        """Where the station's rotator points, if that is known."""
        self._settings = settings
        self._mission = mission
        self._link = satellite.link
        self._clock = clock
        self._orbit = Orbit(sets[0]) if sets else None
        """None for a board on a cable, which always hears and is always heard."""
        channel = next((each for each in settings.channels if each.tnc and each.carries(mission.name)), None)
        self._form = settings.link_format(channel, channel.tnc) if channel and channel.tnc else LinkFormat()
        self._form = LinkFormat() if self._form.name == "datagram" else self._form
        self._framing = LINK_FRAMINGS[self._form.name](self._form)
        self._random = random.Random(seed)
        self._on_event = on_event
        self._began = clock.monotonic()
        self._deaf_until = clock.monotonic()
        self._uplinks: asyncio.Queue[tuple[float, float, kiss.KissFrame]] = asyncio.Queue(_MAX_QUEUED_FRAMES)
        self._arrived = Signal()
        self.clients: set[asyncio.StreamWriter] = set()

    @property
    def warnings(self) -> list[str]:
        """A line for each packet that the spacecraft cannot make."""
        return [f"the simulator does not send {name}: {why}" for name, why in self.spacecraft.left_out.items()]

    async def listen(self, host: str, port: int) -> asyncio.Server:
        """Serve as the station's TNC, on a KISS TCP port."""
        try:
            return await asyncio.start_server(self._serve, host, port)
        except OSError as error:
            raise StationError(f"the simulator cannot listen on {host}:{port}: {cause(error)}") from None

    async def attach(self, host: str, port: int) -> None:
        """Connect to a real TNC and use it as the satellite's radio, in place of being the TNC itself."""
        try:
            streams = await asyncio.open_connection(host, port)
        except OSError as error:
            raise StationError(f"the simulator cannot reach a TNC at {host}:{port}: {cause(error)}") from None
        await self._serve(*streams)

    def hang_up(self) -> None:
        """Drop every client's connection."""
        for client in self.clients:
            client.transport.abort()

    async def run(self) -> None:
        """Run the spacecraft and the radio path until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_time())
                while True:
                    await self._take_turn()
        except* StationError as errors:
            raise errors.exceptions[0] from None
        finally:
            self.hang_up()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.clients.add(writer)
        framing = (TcFrames if self._form.name == "tm" else LINK_FRAMINGS[self._form.name])(self._form)
        if (
            self._settings.file.satnogs and self._form.name == "kiss"
        ):  # The greeting keeps the station from forwarding these frames as real.
            writer.write(kiss.encode(kiss.SIMULATOR_GREETING.data, kind=kiss.SIMULATOR_GREETING.kind))
        try:
            with suppress(OSError, asyncio.CancelledError):
                while data := await reader.read(4096):
                    for each in framing.feed(data):
                        frame = kiss.KissFrame(each.port, kiss.KissType.DATA, each.data)
                        self._queue_uplink(self._clock.now(), self._clock.monotonic(), frame)
        finally:
            self.clients.discard(writer)
            writer.close()

    def _queue_uplink(self, time: float, given_s: float, frame: kiss.KissFrame) -> None:
        if not self._uplinks.full():
            self._uplinks.put_nowait((time, given_s, frame))
            self._arrived.fire()

    async def _take_turn(self) -> None:
        """Deliver one uplink frame. If none is waiting and the channel stays quiet, let the satellite transmit."""
        clock, mailbox = self._clock, self.mailbox
        if not self._uplinks.empty():
            return await self._deliver_uplink(*self._uplinks.get_nowait())
        wait_s = mailbox.due_s - clock.monotonic() if mailbox else math.inf
        wait_s = min(wait_s, self._began + self.spacecraft.due_s - clock.monotonic())
        if await clock.wait(self._arrived, max(wait_s, self._mission.commanding.turnaround_s, 0.01)):
            return
        self._catch_up()
        for build in self.spacecraft.unasked():
            await self._transmit(self._frame_of(build))
        if mailbox and self._uplinks.empty():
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
        """Advance the spacecraft to the present, by minutes after a long wait, as it may have crossed the shadow."""
        craft = self.spacecraft
        until_s = self._clock.monotonic() - self._began
        steps_s = np.append(np.arange(craft.now_s + 120, until_s, 60), until_s)
        times = self._clock.now() - until_s + steps_s
        in_sun = is_sunlit(self._orbit, times) if self._orbit else np.ones(len(times), bool)
        for step_s, sunlit in zip(steps_s.tolist(), in_sun, strict=True):
            craft.advance(step_s, bool(sunlit))

    def _mode(self) -> Mode:
        return self.spacecraft.mode

    def _port(self) -> int:
        """Return the KISS port of the spacecraft's present mode."""
        tnc = self._settings.file.tnc
        return tnc.port_for(self._mode().name) if tnc else 0

    def _path(self, direction: LinkDirection) -> RadioPath | None:
        """Return one direction of the link as it is now, or None if the satellite is below the horizon."""
        craft = self.spacecraft
        look = self._orbit.look(self._settings.site, self._clock.now()) if self._orbit else None
        if self._orbit and (
            look is None or look.elevation_deg < self._settings.horizon.elevation_deg(look.azimuth_deg)
        ):
            return None
        if look is None or self._link is None:
            return RadioPath(_STRONG_EBN0_DB + craft.gain_db(direction), _STRONG_DBM, 0.0, 0.0)
        budget = self._link.budget(
            look.slant_range_km,
            self._mode().rate_bps,
            ground_power_w=self._settings.power_w(self._mode()),
            satellite_power_dbm=craft.power_dbm,
            uplink_rate_bps=self._mode().upward.rate_bps,
        )
        levels = budget.uplink if direction == "uplink" else budget.downlink
        loss_db = ground_loss_db(look, self.antenna(), self._link.ground.beam_width_deg, craft.faults, craft.now_s)
        loss_db -= craft.gain_db(direction)
        shift_hz = doppler_hz(levels.frequency_hz, look.range_rate_km_s)
        return RadioPath(levels.ebn0_db - loss_db, levels.received_dbm - loss_db, levels.frequency_hz, shift_hz)

    def _survives(self, frame: bytes, ebn0_db: float) -> bool:
        """Decide at random whether a frame gets through, by its length and the bit error rate."""
        clean = (1 - bit_error_rate(ebn0_db)) ** ax25.bits_on_air(len(frame))
        return self._random.random() < clean * (1 - self.extra_loss)

    async def _deliver_uplink(self, began: float, given_s: float, uplink: kiss.KissFrame) -> None:
        """Decide what becomes of one uplink frame, and give it to the spacecraft or its mailbox if it is heard."""
        await self._clock.sleep(ax25.bits_on_air(len(uplink.data)) / self._mode().upward.rate_bps)
        self._catch_up()
        is_addressed = FRAMINGS[self._mode().upward.framing].has_addresses
        header = ax25.decode(uplink.data) if is_addressed else None
        path = self._path("uplink")
        is_mail = bool(self.mailbox and header and header.destination in self.mailbox.callsigns)
        if self.mailbox:
            self.mailbox.note_carrier(self._clock.monotonic())
        if path is None:
            fate = "below the horizon"
        elif (
            given_s < self._deaf_until and self._orbit and not is_mail
        ):  # Mail is left to wait for the channel, as in a TNC.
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
        elif is_addressed and (header is None or header.destination != self._mission.callsign):
            fate = "not for it"
        else:
            self._on_event(UplinkFrame(began, uplink.data, "heard"))
            received_dbm = path.received_dbm + self._random.gauss(0, 0.2)
            caller, info = (header.source, header.info) if header else ("CQ", uplink.data)
            await self._send_replies(caller, self.spacecraft.hear(info, received_dbm))
            return
        self._on_event(UplinkFrame(began, uplink.data, fate))

    async def _send_replies(self, station: str, replies: list[Reply]) -> None:
        if not replies:
            return
        craft = self.spacecraft
        await self._clock.sleep(self._mission.commanding.turnaround_s if self._orbit else 0)
        for build in replies:
            self._catch_up()
            try:
                frame = self._frame_of(build, station)
            except StationError:
                break  # The caller's address cannot be written back.
            await self._transmit(frame)
        self._deaf_until = self._clock.monotonic()
        if self.mailbox and craft.is_transmitter_on:
            for frame in self.mailbox.status(self._clock.monotonic()):
                await self._transmit(frame)
        craft.listen()

    def _frame_of(self, build: Reply, caller: str = "CQ") -> bytes:
        return as_downlink(build()).as_frame(self._mission, has_addresses(self._mission, self._mode()), caller)

    async def _transmit(self, frame: bytes) -> None:
        path = self._path("downlink")
        air_s = ax25.bits_on_air(len(frame)) / self._mode().rate_bps
        self.spacecraft.transmit(air_s)
        await self._radiate(frame, air_s, path if path and path.ebn0_db > -math.inf else None)

    async def _radiate(self, frame: bytes, air_s: float, path: RadioPath | None) -> None:
        """Send a frame to the clients, after its time on the air. With no path, nothing of it reaches the station."""
        port = self._port()
        await self._clock.sleep(air_s)
        if path and self._survives(frame, path.ebn0_db):
            for client in self.clients:
                if not client.is_closing() and client.transport.get_write_buffer_size() < 1 << 20:
                    client.write(self._framing.encode(frame, port))
