"""The one way to the transmitter: through the gate, into the envelope, and in turn on a half-duplex channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from groundstation.clock import Signal
from groundstation.daemon.gate import exchange_s, gate_checks, mode_for
from groundstation.daemon.radio import RadioTuner
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.mission.boards import Order
from groundstation.mission.model import Mode
from groundstation.operations.crediting import FrameSummary
from groundstation.operations.gate import Check, holding
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Acknowledgement, Envelope, Result
from groundstation.settings.keys import read_key

_LONGEST_DEFERRAL_S = 5.0


@dataclass
class Call:
    """One command's bytes. Every retry sends these same bytes, so the satellite acts once."""

    satellite: Satellite
    order: Order
    operator: str
    counter: int | None
    info: bytes
    envelope: Envelope | None
    objection: Callable[[], Check | None] = lambda: None
    """The caller's own last check: a command can be cancelled, or expire, while it waits for the channel."""
    attempts: int = 0
    answer: Acknowledgement | None = None
    is_reply_over: bool = False


class Uplink:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.tuner: RadioTuner | None = None
        self._call: Call | None = None
        self._heard = Signal()
        self._carrier_s = -math.inf

    def seal(self, satellite: Satellite, order: Order, operator: str, *, is_dry_run: bool = False) -> Call:
        mission, store = satellite.mission, self._station.archive.commands
        command = mission.command(order.name)
        payload = command.payload(command.check(order.arguments), mission.commanding.byte_order)
        if mission.commanding.envelope == "plain":
            return Call(satellite, order, operator, None, payload, None)
        key = read_key(satellite.settings.key_file) if satellite.settings.is_signed and not is_dry_run else None
        counter = store.last_counter(satellite.name) + 1 if is_dry_run else store.take_counter(satellite.name)
        # A dry run with the real key would hand out a frame that anyone could send past the gate.
        envelope = Envelope(mission.callsign or "", bytes(32) if is_dry_run and satellite.settings.is_signed else key)
        return Call(satellite, order, operator, counter, envelope.seal_command(counter, payload), envelope)

    def frame(self, call: Call) -> bytes:
        return ax25.encode(
            call.satellite.mission.callsign or "", self._station.settings.file.station.callsign, call.info
        )

    async def exchange(self, call: Call, before_sending: Callable[[], None] = lambda: None) -> Check | None:
        """Transmits once and waits out the reply. If the gate is shut, returns the check that holds it."""
        satellite = call.satellite
        await self._wait_for_quiet(satellite)
        mode = self._mode_to_try(call)
        if held := self._holding(call, mode):
            return held
        air_s = ax25.bits_on_air(len(self.frame(call))) / mode.rate_bps
        if self.tuner:
            if not await self.tuner.prepare_uplink(satellite, air_s):
                return Check("radio", False, "the radio could not be tuned for the uplink")
            # Tuning took time, in which the gate may have shut.
            if held := self._holding(call, mode):
                return held
        self._transmit(call, mode, before_sending)
        await self._wait_for_reply(call, mode)
        return None

    def _transmit(self, call: Call, mode: Mode, before_sending: Callable[[], None]) -> None:
        station, satellite, frame = self._station, call.satellite, self.frame(call)
        assert station.tnc is not None  # The gate has seen to that.
        with station.archive.transaction():
            before_sending()
            store = station.archive.commands
            store.log_transmission(station.clock.now(), satellite.name, call.order.name, call.operator, frame)
        self._call, call.is_reply_over = call, False
        station.tnc.send(frame, station.tnc.settings.port_for(mode.name))
        call.attempts += 1
        satellite.note_call(station.clock.monotonic())

    async def _wait_for_reply(self, call: Call, mode: Mode) -> None:
        satellite, clock = call.satellite, self._station.clock
        command = satellite.mission.command(call.order.name)
        if satellite.missed_calls > 1 or command.provisional:
            # The reply may come in another mode than the call went in.
            mode = min(satellite.mission.modes, key=lambda each: each.rate_bps)
        due_s = clock.monotonic() + exchange_s(self._station, satellite, mode, command.reply_bytes)
        while not call.is_reply_over and await clock.wait(self._heard, due_s - clock.monotonic()):
            pass

    def note_carrier(self) -> None:
        self._carrier_s = self._station.clock.monotonic()

    def note_frame(self, satellite: Satellite, frame: FrameSummary) -> None:
        call, header = self._call, ax25.decode(frame.hex) if self._call else None
        if call is None or header is None or call.satellite is not satellite:
            return
        if call.envelope and (answer := call.envelope.open_acknowledgement(header.info, call.info)):
            call.answer = answer
            if answer.result == Result.OLD_COUNTER:
                self._station.archive.commands.take_counter(satellite.name, above=answer.highest_counter)
        call.is_reply_over |= (
            frame.packet is not None and frame.packet == satellite.mission.commanding.last_reply_packet
        )
        self._heard.fire()

    def _holding(self, call: Call, mode: Mode) -> Check | None:
        return call.objection() or holding(
            gate_checks(self._station, call.satellite, call.order, mode, is_retry=call.attempts > 0)
        )

    def _mode_to_try(self, call: Call) -> Mode:
        """Every third unanswered call tries another mode, in case the satellite changed unheard."""
        satellite, modes, tnc = call.satellite, call.satellite.mission.modes, self._station.tnc
        present = mode_for(self._station, satellite, call.order)
        others = [mode for mode in modes if mode != present]
        if not others or satellite.missed_calls % 3 != 2 or not (tnc and tnc.settings.mode_ports):
            return present
        other = others[satellite.missed_calls // 3 % len(others)]
        return present if self._holding(call, other) else other

    async def _wait_for_quiet(self, satellite: Satellite) -> None:
        """Lets the satellite turn round. A channel that is never quiet must not hold commands for ever."""
        clock = self._station.clock
        give_up_s = clock.monotonic() + _LONGEST_DEFERRAL_S
        turnaround_s = satellite.mission.commanding.turnaround_s
        while (wait_s := min(self._carrier_s + turnaround_s, give_up_s) - clock.monotonic()) > 0:
            await clock.sleep(wait_s)
