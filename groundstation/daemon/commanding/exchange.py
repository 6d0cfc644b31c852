"""One exchange with a satellite: a command is encoded and transmitted, and its answer is waited for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from groundstation.archive.commands import CommandStore
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import Event
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.channel.transmission import Entry, Sender, Transmission
from groundstation.daemon.commanding.answers import Answers
from groundstation.daemon.commanding.checks import CommandChecks, Proposal
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.encoder import CommandEncoder, EncodedCommand
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Contact, TrackingSnapshot
from groundstation.messages.commands import Check, CheckName, Order
from groundstation.mission.decode.decoder import MAILBOX
from groundstation.mission.model import Mission, Mode
from groundstation.operations.commanding.gate import first_failure
from groundstation.operations.telemetry.freshness import Challenge
from groundstation.operations.telemetry.identify import ACKNOWLEDGEMENT
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.protocol.framing import FRAMINGS
from groundstation.settings.model import SatelliteSettings

_POLLS_BEFORE_LEAPING = 3


@dataclass
class ContactState:
    """How the exchanges with a satellite have gone in one contact."""

    contact_began_s: float | None
    unanswered: int = 0
    """The number of transmissions since it was last heard."""
    last_sent_s: float = -math.inf
    has_acknowledged: bool = False
    fruitless_requests: int = 0
    """The number of requests for records, in a row, that brought none."""


@dataclass
class Exchanger:
    """Carries out one exchange at a time."""

    _context: DaemonContext
    _channels: Channels
    _checks: CommandChecks
    _counters: Counters
    _encoder: CommandEncoder
    _answers: Answers
    _tracking: Callable[[], TrackingSnapshot]
    _telemetry: Callable[[str], Telemetry]
    _contact_states: dict[str, ContactState] = field(default_factory=dict, init=False)

    def contact_state(self, satellite: str) -> ContactState:
        contact = self._tracking().contact(satellite)
        began_s = contact.began_s if contact else None
        known = self._contact_states.get(satellite)
        if known is None or began_s not in (None, known.contact_began_s):
            self._contact_states[satellite] = ContactState(began_s)
        return self._contact_states[satellite]

    def unanswered_polls(self, contact: Contact) -> int:
        contact_state = self._contact_states.get(contact.booking.satellite)
        return contact_state.unanswered if contact_state and contact_state.contact_began_s == contact.began_s else 0

    def gate(self, mission: Mission) -> list[Check]:
        """Return the checks that any command to this satellite must pass."""
        return [*self._checks.gate(mission), *self._counter_checks(mission)]

    def checks(self, satellite: SatelliteSettings, order: Order) -> list[Check]:
        """Return every check that the order would have to pass now, at its first try."""
        mission = satellite.mission
        proposal = Proposal(mission, order, self._checks.mode_for(mission, order))
        return [*self._checks.every(proposal), *self._counter_checks(mission)]

    async def encode(self, satellite: SatelliteSettings, order: Order, operator: str) -> EncodedCommand | Check:
        """Encode an order with the next counter, or return the check that prevents it."""
        if held := first_failure(self._counter_checks(satellite.mission)):
            return held
        mission = satellite.mission
        reported = self._telemetry(mission.name).value(mission.commanding.counter_value)
        self._counters.follow_telemetry(mission.name, reported)
        leaps = mission.is_acknowledged and self._should_leap(satellite, order)
        try:
            return await self._encoder.encode(satellite, order, operator, leaps=leaps)
        except StationError as error:
            return Check(CheckName.KEY, False, str(error))

    def frame(self, encoded: EncodedCommand, mode: Mode) -> bytes:
        own_callsign = self._context.settings.file.station.callsign
        return FRAMINGS[mode.upward.framing].build(encoded.satellite.mission.callsign or "", own_callsign, encoded.info)

    async def exchange(self, encoded: EncodedCommand, sender: Sender | None = None) -> Check | None:
        """Transmit once and wait out the reply. Return the check that held or dropped the frame, if any."""
        name, proposal = encoded.satellite.name, self._proposal(encoded)
        sent_before_s = encoded.sent_s
        own = _CommandSender(
            encoded,
            lambda: first_failure(list(self._checks.own(proposal))),
            partial(self._note_leaving, encoded, proposal.mode),
            sender or Sender(),
        )
        purpose, frame = self._checks.purpose(proposal), self.frame(encoded, proposal.mode)
        channel, clock = self._channels.to(name, proposal.mode), self._context.clock
        if held := await channel.transmit(Transmission(purpose, [frame], encoded.order.name, encoded.operator, own)):
            if sent_before_s is None:  # It has never left, so nothing can answer it.
                encoded.sent_s, encoded.first_sent_s = None, math.inf
                self._answers.forget(encoded)
            return held
        due_s = clock.monotonic() + self._exchange_s(encoded, proposal.mode)
        while not encoded.is_reply_over and await clock.wait(self._answers.heard, due_s - clock.monotonic()):
            pass
        if encoded.answer or encoded.reports:
            channel.note_answer()
        encoded.doubt = channel.doubt
        return None

    def note_answer(self, encoded: EncodedCommand) -> None:
        """Take note of an acknowledgement. One that this station heard in time shows that it is in touch."""
        if encoded.answer and not encoded.answer.heard_by and encoded is self._answers.latest(encoded.satellite.name):
            contact_state = self.contact_state(encoded.satellite.name)
            contact_state.unanswered, contact_state.has_acknowledged = 0, True

    def note_frame(self, frame: FrameSummary) -> None:
        """Take note of a decoded frame. Its values are in place by now, so the wait for a reply may end."""
        is_sign_of_life = not (frame.stale or frame.repaired or frame.packet in (ACKNOWLEDGEMENT, MAILBOX))
        if not is_sign_of_life or frame.satellite not in self._contact_states:
            return
        self._contact_states[frame.satellite].unanswered = 0
        if (encoded := self._answers.latest(frame.satellite)) and frame.packet:
            last = encoded.satellite.mission.commanding.last_reply_packet
            encoded.is_reply_over |= any(each.name == last for each in frame.packets)
            self._answers.heard.fire()

    def is_in_touch(self, mission: Mission) -> bool:
        """Return whether the satellite's transmitter is evidently on."""
        is_silenced = self._telemetry(mission.name).is_silenced
        return not is_silenced and self.contact_state(mission.name).unanswered <= _POLLS_BEFORE_LEAPING

    def _note_leaving(self, encoded: EncodedCommand, mode: Mode) -> None:
        mission, now_s = encoded.satellite.mission, self._context.clock.monotonic()
        command, contact_state = mission.command(encoded.order.name), self.contact_state(mission.name)
        contact_state.last_sent_s = encoded.sent_s = now_s
        contact_state.unanswered += 1
        encoded.first_sent_s = min(encoded.first_sent_s, now_s)
        encoded.is_reply_over = False
        encoded.direct_until_s = now_s + self._exchange_s(encoded, mode)
        encoded.due_s = max(encoded.direct_until_s, now_s + mission.reply_wait_s(command))
        self._answers.expect(encoded)

    def _exchange_s(self, encoded: EncodedCommand, mode: Mode) -> float:
        mission = encoded.satellite.mission
        command = mission.command(encoded.order.name)
        # The reply may come in another mode than the command went in.
        modes = mission.modes if self.contact_state(mission.name).unanswered > 1 or command.provisional else (mode,)
        usual_s = max(self._checks.exchange_s(mission, each, command.reply_bytes) for each in modes)
        return usual_s + self._checks.beyond_usual_s(mode, len(encoded.info))

    def _counter_checks(self, mission: Mission) -> list[Check]:
        is_counted = any(each.name == mission.name and each.is_counted for each in self._context.settings.satellites)
        return [self._counters.check(mission.name)] if is_counted else []

    def _should_leap(self, satellite: SatelliteSettings, order: Order) -> bool:
        """Return whether to jump the counter ahead. A silenced or unheard satellite cannot say that it is behind."""
        mission, contact_state = satellite.mission, self.contact_state(satellite.name)
        switched_to = mission.effect(order.name, order.arguments).get(mission.commanding.transmitter_value or "")
        if switched_to:
            is_silenced = self._telemetry(mission.name).is_silenced
            return bool(contact_state.unanswered) or not contact_state.has_acknowledged or is_silenced
        return switched_to == 0 and contact_state.unanswered >= _POLLS_BEFORE_LEAPING

    def _proposal(self, encoded: EncodedCommand) -> Proposal:
        """Choose the mode for a try. Every third unanswered try takes another, in case the mode changed unheard."""
        mission, is_retry = encoded.satellite.mission, encoded.sent_s is not None
        usual = Proposal(mission, encoded.order, self._checks.mode_for(mission, encoded.order), is_retry)
        others = [mode for mode in mission.modes if mode != usual.mode]
        missed = self.contact_state(mission.name).unanswered
        if not others or missed % 3 != 2 or not self._channels.can_choose_mode(mission):
            return usual
        other = Proposal(mission, encoded.order, others[missed // 3 % len(others)], is_retry)
        return usual if first_failure(self._checks.every(other)) else other


@dataclass
class _CommandSender(Sender):
    """Adds the command's conditions, and the storing of its counter, to the caller's own hooks."""

    _encoded: EncodedCommand
    _failing_condition: Callable[[], Check | None]
    _on_leaving: Callable[[], None]
    _caller: Sender

    def objection(self) -> Check | None:
        if self._encoded.answer:
            return Check(CheckName.ANSWER, False, "it has been answered meanwhile")
        return self._caller.objection() or self._failing_condition()

    def entry(self, overridden: list[Check]) -> Entry:
        encoded, callers_entry = self._encoded, self._caller.entry(overridden)
        counter = encoded.counter if encoded.sent_s is None else None

        def entry(store: CommandStore) -> Sequence[Event]:
            if counter is not None:
                store.use_counter(encoded.satellite.name, Challenge(counter, encoded.encoded_at))
            return callers_entry(store)

        return entry

    def after_entry(self, is_stored: bool) -> None:
        self._caller.after_entry(is_stored)

    def before_leaving(self) -> None:
        self._caller.before_leaving()
        self._on_leaving()
