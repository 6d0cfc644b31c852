"""The one way to the transmitter: the gate, the envelope, and the turns of a half-duplex channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from groundstation.clock import Signal
from groundstation.daemon.radio import RadioTuner
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.devices.tnc import Tnc
from groundstation.errors import StationError
from groundstation.mission.boards import Order
from groundstation.mission.model import Mode
from groundstation.operations.crediting import FrameSummary
from groundstation.operations.gate import Check, Situation, holding, station_checks, telemetry_checks
from groundstation.protocol import ax25
from groundstation.protocol.envelope import Acknowledgement, Envelope, Result
from groundstation.settings.keys import read_key
from groundstation.times import DAY_S

_COMMAND_BYTES = 64
_EXCHANGES_FOR_A_PROVISIONAL_CHANGE = 4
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
        self.tnc: Tnc | None = None
        self.tuner: RadioTuner | None = None
        self._call: Call | None = None
        self._heard = Signal()
        self._carrier_s = -math.inf

    def checks(
        self, satellite: Satellite, order: Order | None, *, is_retry: bool = False, mode: Mode | None = None
    ) -> list[Check]:
        """Every check of the gate, as things stand at this moment."""
        station, mission, now = self._station, satellite.mission, self._station.clock.now()
        mode = mode or self._mode_for(satellite, order)
        command = mission.command(order.name) if order else None
        look = station.look(satellite)
        error_deg = station.pointing_error_deg(look)
        budget = station.budget(satellite, look.slant_range_km, mode, error_deg) if look else None
        slot = satellite.contact.booking.slot_at(now) if satellite.contact else None
        needed_s = self._window_s(satellite, mode, command.reply_bytes if command else 0)
        if command and command.provisional and not is_retry:
            needed_s *= _EXCHANGES_FOR_A_PROVISIONAL_CHANGE
        elif command and command.urgent:
            needed_s = ax25.bits_on_air(_COMMAND_BYTES) / mode.rate_bps
        situation = Situation(
            is_armed=station.armed_s > 0,
            key_problem=_key_problem(satellite),
            is_tnc_ready=self.tnc is not None and self.tnc.is_ready,
            is_up=station.is_up(look),
            seconds_left=slot.end - now if slot else 0.0,
            seconds_needed=needed_s,
            has_antenna=slot is not None,
            element_age_s=satellite.orbit.elements.age_s(now) if satellite.orbit else None,
            uplink_margin_db=budget.uplink.margin_db if budget else None,
            power_w=station.settings.power_w(mode),
            cap_w=station.settings.power_cap_w(mode),
            pointing_error_deg=error_deg,
            is_radio_ready=self.tuner is not None and self.tuner.link.is_up,
        )
        checks = station_checks(situation, station.settings.file)
        if command and order:
            checks += telemetry_checks(
                command, command.numbers(order.arguments), satellite.ages(station.clock.monotonic())
            )
            # A satellite must not be sent into a mode in which it could not be reached again.
            target = mission.mode_numbered(command.expected(order.arguments).get(mission.commanding.mode_value or ""))
            if target and target != mode:
                held = self._mode_problem(satellite, target)
                checks.append(
                    Check("new mode", not held, f"in {target.name} mode: {held.detail}" if held else target.name)
                )
        return checks

    def _mode_problem(self, satellite: Satellite, mode: Mode) -> Check | None:
        return holding([c for c in self.checks(satellite, None, mode=mode) if c.name in ("power", "uplink margin")])

    def _mode_for(self, satellite: Satellite, order: Order | None) -> Mode:
        """As last reported. If the gate bars that, calls and urgent commands try the one that it goes back to."""
        mission, now_s = satellite.mission, self._station.clock.monotonic()
        present = satellite.mode or mission.modes[0]
        if not order or not (order.name == mission.commanding.poll_command or mission.command(order.name).urgent):
            return present
        held, state = self._mode_problem(satellite, present), satellite.rf_state()
        is_in_doubt = (state and state.is_provisional) or satellite.value(
            mission.commanding.mode_value, now_s - DAY_S
        ) is None
        # Without a port for each mode the modem chooses, so a mode above the power cap cannot be ruled out.
        if held and ((self.tnc and self.tnc.settings.mode_ports) or (is_in_doubt and held.name != "power")):
            return mission.modes[0]
        return present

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
        station, satellite = self._station, call.satellite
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
        assert self.tnc is not None  # The gate has seen to that.
        frame = self.frame(call)
        with station.archive.transaction():
            before_sending()
            station.archive.commands.log_transmission(
                station.clock.now(), satellite.name, call.order.name, call.operator, frame
            )
        self._call, call.is_reply_over = call, False
        self.tnc.send(frame, self.tnc.settings.port_for(mode.name))
        call.attempts += 1
        satellite.counts["transmissions"] += 1
        satellite.missed_calls += 1
        satellite.last_call_s = station.clock.monotonic()
        if satellite.contact:
            satellite.contact.calls += 1
        # The reply may come in the slowest mode, whichever this was sent in.
        slowest = min(satellite.mission.modes, key=lambda each: each.rate_bps)
        is_sure_of_mode = satellite.missed_calls == 1 and not satellite.mission.command(call.order.name).provisional
        reply_bytes = satellite.mission.command(call.order.name).reply_bytes
        due_s = satellite.last_call_s + self._window_s(satellite, mode if is_sure_of_mode else slowest, reply_bytes)
        while not call.is_reply_over and await station.clock.wait(self._heard, due_s - station.clock.monotonic()):
            pass
        return None

    def note_carrier(self) -> None:
        self._carrier_s = self._station.clock.monotonic()

    def note_frame(self, satellite: Satellite, frame: FrameSummary) -> None:
        satellite.missed_calls = 0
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
            self.checks(call.satellite, call.order, is_retry=call.attempts > 0, mode=mode)
        )

    def _window_s(self, satellite: Satellite, mode: Mode, reply_bytes: int) -> float:
        tnc = self._station.settings.file.tnc
        air_s = ax25.bits_on_air(_COMMAND_BYTES + reply_bytes) / mode.rate_bps
        return air_s + satellite.mission.commanding.turnaround_s + (tnc.reply_allowance_s if tnc else 0.0)

    def _mode_to_try(self, call: Call) -> Mode:
        """Every third unanswered call tries another mode, in case the satellite changed unheard."""
        satellite, modes = call.satellite, call.satellite.mission.modes
        present = self._mode_for(satellite, call.order)
        others = [mode for mode in modes if mode != present]
        if not others or satellite.missed_calls % 3 != 2 or not (self.tnc and self.tnc.settings.mode_ports):
            return present
        other = others[satellite.missed_calls // 3 % len(others)]
        return present if self._holding(call, other) else other

    async def _wait_for_quiet(self, satellite: Satellite) -> None:
        """Lets the satellite turn round. A channel that is never quiet must not hold commands for ever."""
        clock = self._station.clock
        give_up_s = clock.monotonic() + _LONGEST_DEFERRAL_S
        while (
            wait_s := min(self._carrier_s + satellite.mission.commanding.turnaround_s, give_up_s) - clock.monotonic()
        ) > 0:
            await clock.sleep(wait_s)


def _key_problem(satellite: Satellite) -> str | None:
    try:
        if satellite.settings.is_signed:
            read_key(satellite.settings.key_file)
    except StationError as error:
        return str(error)
    return None
