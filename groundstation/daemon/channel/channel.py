"""One TNC or modem with its radio: the only way to the air."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.clock import Clock
from groundstation.daemon.base.announcer import Event
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.supervisor import Run, Service
from groundstation.daemon.channel.device import AirDevice, Delivered, KissDevice
from groundstation.daemon.channel.modem_device import ModemDevice, OnRow
from groundstation.daemon.channel.transmission import Purpose, Transmission
from groundstation.daemon.channel.tuner import RadioTuner
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.devices.link import PeerLink
from groundstation.messages.commands import Check
from groundstation.operations.alarms import Finding
from groundstation.operations.gate import Situation, for_silencing, holding, local_checks, passed_over, station_checks
from groundstation.operations.link_state import LinkState
from groundstation.protocol.framing import Frame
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
        self, commons: Commons, entry: ChannelEntry, sky: Callable[[], Sky], on_frames: OnFrames, on_row: OnRow
    ) -> None:
        self._commons, self._sky, self._on_frames, self._on_row = commons, sky, on_frames, on_row
        self.entry = entry
        self.frames_heard = 0
        self.frames_sent: Counter[str] = Counter()
        """By satellite."""
        self._device: AirDevice | None = None
        self._tuners: dict[str, RadioTuner] = {}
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
        """Of the radio that transmits. A receiver that is down holds nothing up."""
        return self._tuners.get(self._transmit_radio or "")

    @property
    def most_at_once(self) -> int:
        """How many frames one transmission may have. Our own modem takes them one by one."""
        return 1 if self.entry.modem else _MOST_FRAMES_IN_A_BURST

    @property
    def quiet_from_s(self) -> float:
        """When the last frame was heard; or, if the answer to a burst has yet to come, when it is given up."""
        is_answered = self._carrier_s >= self.on_air_until_s
        return max(self._carrier_s, self.on_air_until_s if is_answered else self._answer_due_s)

    def services(self) -> Iterator[tuple[str, Service]]:
        if tnc := self.entry.tnc:
            link = self._commons.link(self.entry.link_name("tnc"))
            yield link.name, Service(partial(self._start_tnc, tnc, link), tnc, link)
            yield f"{link.name} watch", Service(lambda: self._watch_tnc)
        if modem := self.entry.modem:
            # Its process lives in real time, whatever the station's clock.
            link = self._commons.link(self.entry.link_name("modem"), Clock())
            yield link.name, Service(partial(self._start_modem, modem, link), modem, link)
        for name, radio in self.entry.radios.items():
            link = self._commons.link(name)
            yield link.name, Service(partial(self._start_tuner, radio, link), radio, link)

    def note_carrier(self) -> None:
        """Something is being heard where this channel transmits, perhaps by another channel."""
        self._carrier_s = self._commons.clock.monotonic()

    def note_answer(self) -> None:
        """The satellite has answered what this channel sent, so the TNC has not hung."""
        self._unanswered_s.clear()
        if self._tuner:
            self._tuner.note_it_transmits()

    def unanswered_frames(self, satellite: str) -> int:
        """Frames that may still be waiting inside the TNC. A new pass, or arming again, starts the count afresh."""
        sky = self._sky()
        # With waivers, frames may go outside a pass, and those count too.
        began_s = -math.inf if not satellite or self._commons.waivers.in_force(satellite, sky.now) else math.inf
        since_s = max(
            contact.began_s if (contact := sky.contact(satellite)) else began_s, self._commons.arming.armed_at_s
        )
        self._unanswered_s = [each for each in self._unanswered_s if each >= since_s]
        return len(self._unanswered_s)

    def checks(self, purpose: Purpose) -> list[Check]:
        """The gate, as things stand at this moment."""
        commons, sky, name = self._commons, self._sky(), purpose.satellite
        if purpose.is_local:
            power_w, cap_w = sky.settings.power_w(purpose.mode), sky.settings.power_cap_w(purpose.mode)
            problems = commons.archivist.problem, self._tnc_problem(purpose), sky.antenna.held_by
            return local_checks(commons.arming.seconds_left > 0, power_w, cap_w, *problems, sky.settings.file)
        if name not in sky.satellites:
            return [Check("schedule", False, "the satellite has left the station file")]
        tracked, look, slot = sky.satellites[name], sky.look(name), sky.slot(name)
        error_deg = sky.reckoned_error_deg(look) if sky.antenna.is_blind else sky.pointing_error_deg(look)
        radio_problem = self._tuner.problem if self._tuner else "the radio is not connected"
        budget = sky.budget(name, look.slant_range_km, LinkState(purpose.mode), error_deg) if look else None
        situation = Situation(
            is_armed=commons.arming.seconds_left > 0,
            key_problem=tracked.settings.key_problem(),
            archive_problem=commons.archivist.problem,
            tnc_problem=self._tnc_problem(purpose),
            is_up=sky.is_up(look),
            seconds_left=slot.end - sky.now if slot else 0.0,
            seconds_needed=purpose.needed_s,
            has_antenna=slot is not None,
            element_age_s=tracked.orbit.elements.age_s(sky.now) if tracked.orbit else None,
            uplink_margin_db=budget.uplink.margin_db if budget else None,
            power_w=sky.settings.power_w(purpose.mode),
            cap_w=sky.settings.power_cap_w(purpose.mode),
            pointing_error_deg=error_deg,
            antenna_held_by=sky.antenna.held_by,
            is_radio_ready=not radio_problem if self._transmit_radio else None,
            radio_problem=radio_problem or "",
            is_antenna_blind=sky.antenna.is_blind,
        )
        checks = station_checks(situation, sky.settings.file)
        checks += [commons.turns.check(sky.settings, name, purpose.needed_s)] if tracked.settings.shared_with else []
        checks = passed_over(checks, commons.waivers.in_force(name, sky.now))
        return for_silencing(checks) if purpose.silences else checks

    async def transmit(self, transmission: Transmission) -> Check | None:
        """Waits for quiet, tunes, commits and sends. Gives the check that held the frame, or None if it has gone.

        Each of the first three takes time, so the gate is asked again after each. Nothing comes between its last
        answer and the write to the TNC.
        """
        async with self._turn:
            if transmission.listen_s is None:
                await self._wait_for_quiet(transmission.purpose)
            if held := self._holding(transmission):
                return held
            # A radio that is down has stopped the frame already, unless an operator has waived that check.
            tuner, air_s = self._tuner if self._tuner and not self._tuner.problem else None, None
            if tuner and not await tuner.prepare_uplink(transmission.purpose.satellite):
                return Check("radio", False, "the radio could not be tuned for the uplink")
            try:
                if held := (tuner and self._holding(transmission)) or await self._commit(transmission):
                    return held
                if held := self._holding(transmission):
                    log.warning("%s was logged as sent, but did not leave: %s", transmission.name, held.detail)
                    return held
                air_s = self._send(transmission)
            finally:
                if tuner:
                    tuner.stay_on_uplink(air_s)
        return None

    def _send(self, transmission: Transmission) -> float:
        """Gives the time on the air."""
        assert self._device is not None  # The gate has seen to that.
        mode = transmission.purpose.mode
        for frame in transmission.frames:
            self._device.send(frame, mode)
        self._last_sent_s = self._commons.clock.monotonic()
        self._unanswered_s.append(self._last_sent_s)
        self._commons.turns.note_exchange(transmission.purpose.satellite, transmission.purpose.needed_s)
        self.frames_sent[transmission.purpose.satellite] += len(transmission.frames)
        air_s = sum(mode.upward.air_s(len(frame)) for frame in transmission.frames)
        if transmission.listen_s is not None:
            self.on_air_until_s = max(self.on_air_until_s, self._last_sent_s) + air_s
            self._answer_due_s = self.on_air_until_s + transmission.listen_s
        return air_s

    def _holding(self, transmission: Transmission) -> Check | None:
        return holding(self.checks(transmission.purpose)) or transmission.sender.objection()

    def _tnc_problem(self, purpose: Purpose) -> str | None:
        device = self._device
        can_send = (
            self.entry.can_send_locally
            if purpose.is_local
            else self.entry.can_send(purpose.satellite, purpose.mode.name)
        )
        if device is None or not can_send:
            return f"the station file has no TNC or modem that transmits to it in {purpose.mode.name} mode"
        if problem := device.problem(purpose.mode):
            return problem
        if (most := device.most_unanswered) is None:
            self._unanswered_s.clear()
        elif (count := self.unanswered_frames(purpose.satellite)) >= most and not purpose.is_urgent:
            return f"the TNC has heard nothing for {count} frames, and may have hung; check it, then arm again"
        return None

    async def _wait_for_quiet(self, purpose: Purpose) -> None:
        """Lets the satellite turn round. A channel that is never quiet must not hold commands for ever."""
        clock, tracked = self._commons.clock, self._sky().satellites.get(purpose.satellite)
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

    async def _commit(self, transmission: Transmission) -> Check | None:
        """What cannot be written down is not sent, unless it silences the satellite."""
        commons, purpose, sender = self._commons, transmission.purpose, transmission.sender
        overridden = self._overridden(purpose)
        time, own_entry, is_stored = commons.clock.now(), sender.entry(overridden), False

        def entry(archive: Archive) -> Sequence[Event]:
            names = purpose.satellite, transmission.name, transmission.operator
            for frame in transmission.frames:
                archive.commands.log_transmission(time, *names, frame)
            return own_entry(archive)

        try:
            if purpose.silences:
                commons.announcer.record_soon(entry, on_delayed=commons.archivist.note_unwritten_commands)
                await commons.archivist.caught_up()
                self._note_override(transmission)
            else:
                await commons.announcer.record(entry)
            is_stored = True
        except ArchiveError as error:
            return Check("archive", False, f"cannot write {error}")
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
            self._commons.audit(transmission.operator, "override", f"{satellite}: {message}")
            self._commons.report(Finding(satellite, "gate_override", check.name, "warning", message, is_past=True))

    def _start_tnc(self, settings: TncSection, link: PeerLink) -> Run:
        self._device = KissDevice(settings, link, self._hear)
        return self._device.run

    def _start_modem(self, settings: ModemSection, link: PeerLink) -> Run:
        self._device = ModemDevice(
            self._commons, settings, link, self._hear, self._on_row, self._sky, lambda: self.entry
        )
        return self._device.run

    def _start_tuner(self, end: RadioEnd, link: PeerLink) -> Run:
        self._tuners[link.name] = RadioTuner(self._commons, end, link, self._sky, lambda name: self.entry.carries(name))
        return self._tuners[link.name].run

    async def _hear(self, frames: list[Delivered]) -> None:
        sky, name = self._sky(), self.entry.name
        now, now_s, antenna_on = sky.now, sky.now_s, sky.on_antenna()
        self.frames_heard += len(frames)
        self._unanswered_s.clear()
        receptions = [
            Reception(
                Frame(each.data), now - each.age_s, now_s - each.age_s, name, each.port, antenna_on, each.measurement
            )
            for each in frames
        ]
        await self._on_frames(self, receptions)

    async def _watch_tnc(self) -> None:
        commons = self._commons
        while True:
            await commons.clock.wait(commons.changed)
            is_late = commons.clock.monotonic() - self._last_sent_s > _STALLED_S
            is_stalled = bool(self._device and is_late and self._device.is_stalled)
            message = (
                f"the TNC of channel {self.entry.name} has stopped reading. It will transmit the frame that it was "
                "given when it wakes, even after disarming: switch it off, or restart it"
            )
            commons.report(Finding(None, "tnc_stalled", self.entry.name, "critical" if is_stalled else None, message))
