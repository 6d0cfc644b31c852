"""One TNC or modem with its radio: the only way to the air."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial

from groundstation.archive.commands import CommandStore
from groundstation.archive.database import ArchiveError
from groundstation.base.clock import Clock
from groundstation.base.times import Instant
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.base.supervisor import Run, Service
from groundstation.daemon.channel.modem_device import ModemDevice, OnRow
from groundstation.daemon.channel.ptt_watch import PttWatch
from groundstation.daemon.channel.situation import Devices, gate_checks
from groundstation.daemon.channel.transmission import Purpose, Transmission
from groundstation.daemon.channel.tuner import RadioTuner
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.devices.air.base import AirDevice, Delivered, tnc_class
from groundstation.devices.link import PeerLink
from groundstation.messages.commands import Check, CheckName
from groundstation.operations.alarms import Finding
from groundstation.operations.commanding.gate import first_failure
from groundstation.protocol.framing import Frame
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import ChannelEntry, RadioEnd, TncSection

log = logging.getLogger(__name__)

_LONGEST_DEFERRAL_S = 5.0
_STALLED_S = 5.0
_MOST_FRAMES_IN_A_BURST = 80
_JOIN_BURST_S = 0.05

OnFrames = Callable[["Channel", list[Reception]], Awaitable[None]]


class Channel:
    """Passes on what its device hears, and transmits what the gate allows, one frame at a time."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[CommandStore],
        entry: ChannelEntry,
        tracking: Callable[[], TrackingSnapshot],
        on_frames: OnFrames,
        on_row: OnRow,
    ) -> None:
        self._context, self._tracking, self._on_frames, self._on_row = context, tracking, on_frames, on_row
        self._store, self.entry = store, entry
        self.frames_heard = 0
        self.frames_sent: Counter[str] = Counter()
        """How many frames have been sent to each satellite."""
        self._device: AirDevice | None = None
        self._device_settings: TncSection | None = None
        """What the device was made from, if it is a TNC. For a moment after a reload that is not the entry's."""
        self._tuners: dict[str, RadioTuner] = {}
        self._ptt_watch = PttWatch(context, entry.name)
        self._turn = asyncio.Lock()
        self._carrier_s = self._last_sent_s = self._answer_due_s = -math.inf
        self.on_air_until_s = -math.inf
        """When the last burst of a connection ends, if the TNC began it at once."""
        self._unanswered_s: list[float] = []
        """When each frame was sent that the TNC has given no sign of having taken."""

    @property
    def losses(self) -> dict[str, int]:
        return self._device.losses if self._device else {}

    @property
    def dials_hz(self) -> dict[str, int]:
        tuners = filter(None, map(self._tuners.get, self.entry.radios))
        return {direction: dial_hz for each in tuners for direction, dial_hz in each.dials_hz.items()}

    @property
    def _transmit_radio(self) -> str | None:
        return next((name for name, end in self.entry.radios.items() if end.transmits), None)

    @property
    def _tuner(self) -> RadioTuner | None:
        """The tuner of the radio that transmits. A separate receiver that is down delays no command."""
        return self._tuners.get(self._transmit_radio or "")

    @property
    def _keys_the_radio(self) -> bool:
        """Whether our own modem keys the radio, and so knows better than the tuner whether that worked."""
        return bool(self.entry.modem and self.entry.modem.ptt_url)

    @property
    def most_at_once(self) -> int:
        """How many frames one transmission may have. Our own modem takes them one by one."""
        return 1 if self.entry.modem else _MOST_FRAMES_IN_A_BURST

    @property
    def doubt(self) -> str | None:
        """Why the last frame may not have gone on the air. Ask once it has had its time."""
        if self._device and self._device.doubt:
            return self._device.doubt
        is_missed = self._tuner and self._tuner.missed_last_burst and not self._keys_the_radio
        return "the radio was not keyed for it" if is_missed else None

    @property
    def quiet_from_s(self) -> float:
        """When the channel is next quiet: after the last frame heard, or after the wait for the answer to a burst."""
        is_answered = self._carrier_s >= self.on_air_until_s
        return max(self._carrier_s, self.on_air_until_s if is_answered else self._answer_due_s)

    def services(self) -> Iterator[tuple[str, Service]]:
        """Yield the tasks that run the channel's devices, each with its name."""
        if tnc := self.entry.tnc:
            link = self._context.link(self.entry.link_name("tnc"))
            form = self._context.settings.link_format(self.entry, tnc)
            yield link.name, Service(partial(self._start_tnc, tnc, form, link), (tnc, form), link)
            yield f"{link.name} watch", Service(lambda: self._watch_tnc)
        if modem := self.entry.modem:
            # Its process lives in real time, whatever the station's clock.
            link = self._context.link(self.entry.link_name("modem"), Clock())
            yield link.name, Service(partial(self._start_modem, modem, link), modem, link)
        for name, radio in self.entry.radios.items():
            link = self._context.link(name)
            yield link.name, Service(partial(self._start_tuner, radio, link), radio, link)

    def note_carrier(self) -> None:
        """Record that this or another channel hears a signal where this one transmits."""
        self._carrier_s = self._context.clock.monotonic()

    def note_answer(self) -> None:
        """Record that the satellite has answered this channel, which shows that the TNC has not hung."""
        self._unanswered_s.clear()
        if self._tuner:
            self._tuner.note_answer()

    def unanswered_frames(self, satellite: str) -> int:
        """Count the frames that may still wait inside the TNC. A new pass, or arming again, resets the count."""
        tracking = self._tracking()
        # With waivers, frames may go outside a pass, and those count too.
        began_s = -math.inf if not satellite or self._context.waivers.in_force(satellite, tracking.now) else math.inf
        since_s = max(
            contact.began_s if (contact := tracking.contact(satellite)) else began_s, self._context.arming.armed_at_s
        )
        self._unanswered_s = [each for each in self._unanswered_s if each >= since_s]
        return len(self._unanswered_s)

    def checks(self, purpose: Purpose) -> list[Check]:
        """Return the gate's checks for a transmission, as things stand at this moment."""
        radio_problem = (self._radio_problem(purpose) or "") if self._transmit_radio else None
        devices = Devices(self._tnc_problem(purpose), radio_problem, self.entry.is_wired)
        return gate_checks(self._context, self._tracking(), purpose, devices)

    async def transmit(self, transmission: Transmission) -> Check | None:
        """Wait for quiet, tune, commit and send. Return the check that held or dropped the frame, or None.

        Each of the first three takes time, so the gate is asked again after each. Nothing comes between its last
        answer and the write to the device. None means that the frame has gone as far as is known; see `doubt`.
        """
        async with self._turn:
            if transmission.listen_s is None and not self.entry.is_wired:
                await self._wait_for_quiet(transmission.purpose)
            if held := self._blocking_check(transmission):
                return held
            # A radio that is down has stopped the frame already, unless an operator has waived that check.
            tuner = self._tuner if self._tuner and not self._tuner.problem else None
            air_s = None
            if tuner and not await tuner.prepare_uplink(transmission.purpose.satellite):
                return Check(CheckName.RADIO, False, "the radio could not be tuned for the uplink")
            try:
                logged_at = self._context.clock.now()
                if held := (tuner and self._blocking_check(transmission)) or await self._commit(
                    transmission, logged_at
                ):
                    return held
                if not (held := self._blocking_check(transmission)):
                    held, air_s = await self._send(transmission, tuner)
                if held:
                    log.warning("%s was logged as sent, but did not leave: %s", transmission.name, held.detail)
                    self._store.write_soon(lambda store: store.unlog_transmission(logged_at, transmission.frames))
                return held
            finally:
                if tuner:
                    tuner.stay_on_uplink(air_s)

    async def _send(self, transmission: Transmission, tuner: RadioTuner | None) -> tuple[Check | None, float | None]:
        """Give the frames to the device. Return why it dropped them, or else their time left on the air."""
        assert self._device is not None  # The gate has seen to that.
        purpose, clock = transmission.purpose, self._context.clock
        air_s = sum(purpose.mode.upward.air_s(len(frame)) for frame in transmission.frames)
        began_s = self._last_sent_s = clock.monotonic()
        self._unanswered_s.append(began_s)
        self._context.turns.note_exchange(purpose.satellite, purpose.needed_s)
        self._ptt_watch.note_burst(air_s)
        if tuner:
            tuner.note_burst()
        if transmission.listen_s is not None:
            self.on_air_until_s = max(self.on_air_until_s, began_s) + air_s
            self._answer_due_s = self.on_air_until_s + transmission.listen_s
        transmission.sender.before_leaving()
        if why_dropped := await self._device.send(transmission.frames, purpose.mode):
            return Check(CheckName.TNC, False, why_dropped), None
        self.frames_sent[purpose.satellite] += len(transmission.frames)
        return None, max(began_s + air_s - clock.monotonic(), 0.0)

    def _radio_problem(self, purpose: Purpose) -> str | None:
        if self._tuner is None:
            return "the radio is not connected"
        is_keying_in_question = not (purpose.may_test_ptt or self._keys_the_radio)
        return self._tuner.problem or (self._tuner.keying_problem if is_keying_in_question else None)

    def _blocking_check(self, transmission: Transmission) -> Check | None:
        return first_failure(self.checks(transmission.purpose)) or transmission.sender.objection()

    def _tnc_problem(self, purpose: Purpose) -> str | None:
        device, entry = self._device, self.entry
        can_send = entry.can_send_locally if purpose.is_local else entry.can_send(purpose.satellite, purpose.mode.name)
        if device is None or not can_send:
            return f"the station file has no TNC or modem that transmits to it in {purpose.mode.name} mode"
        if self._device_settings != entry.tnc:
            return "the device of before the reload has not been replaced yet"
        if problem := device.problem(purpose.mode):
            return problem
        if (most := device.most_unanswered) is None:
            self._unanswered_s.clear()
        elif (count := self.unanswered_frames(purpose.satellite)) >= most and not purpose.is_urgent:
            return f"the TNC has heard nothing for {count} frames, and may have hung; check it, then arm again"
        return None

    async def _wait_for_quiet(self, purpose: Purpose) -> None:
        """Wait until the satellite has turned round to listen, but not for ever on a channel that is never quiet."""
        clock, tracked = self._context.clock, self._tracking().satellites.get(purpose.satellite)
        if purpose.is_urgent and (left_s := self.on_air_until_s - clock.monotonic()) > 0:
            # It goes out on the tail of the burst, before the satellite can begin to answer that.
            return await clock.sleep(left_s - _JOIN_BURST_S)
        turnaround_s = tracked.settings.mission.commanding.turnaround_s if tracked else 0.0
        give_up_s = max(clock.monotonic(), self.on_air_until_s) + _LONGEST_DEFERRAL_S
        while True:
            quiet_s = (self._carrier_s if purpose.is_urgent else self.quiet_from_s) + turnaround_s
            if (wait_s := min(quiet_s, give_up_s) - clock.monotonic()) <= 0:
                return
            await clock.sleep(min(wait_s, max(turnaround_s, 0.1)))

    async def _commit(self, transmission: Transmission, time: Instant) -> Check | None:
        """Write the transmission to the archive. If that fails it is not sent, unless it silences the satellite."""
        context, purpose, sender = self._context, transmission.purpose, transmission.sender
        overridden = self._overridden(purpose)
        own_entry, is_stored, is_wired = sender.entry(overridden), False, self.entry.is_wired

        def entry(store: CommandStore) -> Sequence[Event]:
            names = purpose.satellite, transmission.name, transmission.operator
            for frame in transmission.frames:
                store.log_transmission(time, *names, frame, is_wired)
            return own_entry(store)

        try:
            if purpose.silences:
                self._store.record_soon(entry, on_delayed=context.archive.note_unwritten_commands)
                await context.archive.flush()
                self._note_override(transmission)
            else:
                await self._store.record(entry)
            is_stored = True
        except ArchiveError as error:
            return Check(CheckName.ARCHIVE, False, f"cannot write {error}")
        finally:
            sender.after_entry(is_stored)
        return None

    def _overridden(self, purpose: Purpose) -> list[Check]:
        return [check for check in self.checks(purpose) if check.overridden]

    def _note_override(self, transmission: Transmission) -> None:
        satellite = transmission.purpose.satellite
        for check in self._overridden(transmission.purpose):
            message = f"{transmission.name} of {transmission.operator} overrode the check {check.name}: {check.detail}"
            log.warning("%s: %s", satellite, message)
            self._context.audit(transmission.operator, "override", f"{satellite}: {message}")
            self._context.report(Finding(satellite, "gate_override", check.name, "warning", message, is_past=True))

    def _start_tnc(self, settings: TncSection, form: LinkFormat, link: PeerLink) -> Run:
        self._device = tnc_class(settings)(settings, link, self._hear, form)
        self._device_settings = settings
        return self._device.run

    def _start_modem(self, settings: ModemSection, link: PeerLink) -> Run:
        self._device_settings = None
        self._device = ModemDevice(
            self._context, settings, link, self._hear, self._on_row, self._tracking, lambda: self.entry, self._ptt_watch
        )
        return self._device.run

    def _start_tuner(self, end: RadioEnd, link: PeerLink) -> Run:
        self._tuners[link.name] = RadioTuner(
            self._context, end, link, self._tracking, lambda name: self.entry.carries(name), self._ptt_watch
        )
        return self._tuners[link.name].run

    async def _hear(self, frames: list[Delivered]) -> None:
        tracking, name = self._tracking(), self.entry.name
        is_wired = self._device_settings is not None and self._device_settings.wired
        now, now_s, antenna_on = tracking.now, tracking.now_s, tracking.on_antenna()
        self.frames_heard += len(frames)
        self._unanswered_s.clear()
        receptions = [
            Reception(
                Frame(each.data),
                now - each.age_s,
                now_s - each.age_s,
                name,
                each.port,
                antenna_on,
                each.measurement,
                is_wired,
            )
            for each in frames
        ]
        await self._on_frames(self, receptions)

    async def _watch_tnc(self) -> None:
        context = self._context
        while True:
            await context.clock.wait(context.changed)
            is_late = context.clock.monotonic() - self._last_sent_s > _STALLED_S
            is_stalled = bool(self._device and is_late and self._device.is_stalled)
            message = (
                f"the TNC of channel {self.entry.name} has stopped reading. It will transmit the frame that it was "
                "given when it wakes, even after disarming: switch it off, or restart it"
            )
            context.report(Finding(None, "tnc_stalled", self.entry.name, "critical" if is_stalled else None, message))
