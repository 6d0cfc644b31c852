"""Decides what goes up next: an operator's command, a poll for status, or a request for records."""

from collections.abc import Callable, Mapping

from groundstation.archive.archive import Archive
from groundstation.archive.commands import CommandStore
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.commanding.answers import Answers
from groundstation.daemon.commanding.checks import CommandChecks
from groundstation.daemon.commanding.consents import Consents
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.encoder import CommandEncoder, EncodedCommand
from groundstation.daemon.commanding.exchange import ContactState, Exchanger
from groundstation.daemon.commanding.history import CommandHistory
from groundstation.daemon.commanding.late_verifier import LateVerifier
from groundstation.daemon.commanding.plugins import Plugins
from groundstation.daemon.commanding.queue import CommandQueue
from groundstation.daemon.commanding.runner import CommandRunner, RunnerParts
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import STATION, Check, CommandRecord, CommandStage, Order, Trial
from groundstation.mission.model import Mode
from groundstation.operations.commanding.gate import first_failure
from groundstation.operations.telemetry.records import Spans, next_request
from groundstation.settings.model import SatelliteSettings, Settings

_MODE_CHANGE_S = 60.0
_EAGER_POLLS = 12
_POLLS_IN_TOUCH = 3
_MOST_FRUITLESS_REQUESTS = 24
_TRIES_FOR_A_GAP = 4

Recalled = tuple[dict[str, int], dict[str, Mapping[str, float]]]
"""By satellite: the last counter, and the values last commanded."""


class Commander:
    """The commanding part as a whole. Its one service keeps the uplink busy with whatever matters most."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[CommandStore],
        channels: Channels,
        tracking: Callable[[], TrackingSnapshot],
        telemetry: Callable[[str], Telemetry],
    ) -> None:
        self._context, self._channels, self._tracking, self._telemetry = context, channels, tracking, telemetry
        self.is_busy = False
        """Whether a command or a poll has the channel, so that mail must wait."""
        self.history = CommandHistory(context, store)
        self.counters = Counters(context, store)
        self.checks = CommandChecks(context, channels, telemetry)
        self.plugins = Plugins(context)
        self.late_verifier = LateVerifier(context, store, self.history, telemetry)
        self.answers = Answers(context, self.counters, self.plugins, self._note_answer, self.late_verifier.note_report)
        self._encoder = CommandEncoder(context, self.counters, self.plugins)
        self._consents = Consents(context, self.plugins)
        self.exchanger = Exchanger(
            context, channels, self.checks, self.counters, self._encoder, self.answers, tracking, telemetry
        )
        self.queue = CommandQueue(context, store, self.history, self._consents, tracking, self.exchanger.checks)
        self._runner_parts = RunnerParts(
            context,
            self.history,
            self.queue,
            self._consents,
            self.exchanger,
            self.answers,
            self.late_verifier,
            telemetry,
        )

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> Recalled:
        """Read what `apply` needs from the archive. It runs in a thread."""
        store, names = archive.commands, [each.name for each in settings.satellites]
        return {name: store.last_counter(name) for name in names}, {name: store.commanded(name) for name in names}

    def apply(self, recalled: Recalled) -> None:
        self.counters.apply(recalled[0])
        self.late_verifier.apply(recalled[1])
        self._consents.apply()

    def recover_last_run(self) -> None:
        """Deal with what the last run left. Call it once, at start-up."""
        if self.queue.is_restored:
            self.counters.skip_ahead()
        self.queue.recover_last_run()
        self.late_verifier.recover_last_run()

    def dry_run(self, satellite: SatelliteSettings, order: Order, operator: str) -> Trial:
        """Return the frame that an order would make and the checks that it would meet, without sending it."""
        mission, command = satellite.mission, satellite.mission.command(order.name)
        arguments = command.check(order.arguments)
        order = Order(order.name, arguments)
        encoded = self._encoder.encode_dry_run(satellite, order, operator)
        frame = self.exchanger.frame(encoded, self.checks.mode_for(mission, order))
        checks = self.exchanger.checks(satellite, order)
        return Trial(
            satellite.name,
            order.name,
            arguments,
            command.hazard,
            encoded.counter,
            frame,
            not first_failure(checks),
            checks,
        )

    async def run(self) -> None:
        while True:
            self.late_verifier.settle()
            self.is_busy = True
            try:
                if record := self.queue.review():
                    await self._deliver(record)
                is_idle = not record and not await self._poll()
            finally:
                self.is_busy = False
            if is_idle:
                await self._context.clock.wait(self._context.changed)

    async def change_mode(self, name: str, mode: Mode, operator: str) -> bool:
        """Command a satellite into a mode, for an upload that needs it. Return whether that succeeded."""
        try:
            satellite = self._context.settings.satellite(name)
            if (found := satellite.mission.command_for_mode(mode)) is None:
                return False
            expires = self._context.clock.now() + _MODE_CHANGE_S
            [record] = await self.queue.submit(satellite, [Order(*found)], operator, expires=expires)
        except (StationError, ValueError):  # A reload has taken the satellite or the mode away.
            return False
        return (await self.queue.finished(record.id)).outcome == "succeeded"

    def _note_answer(self, encoded: EncodedCommand) -> None:
        self.exchanger.note_answer(encoded)
        self.late_verifier.note_answer(encoded)

    async def _deliver(self, record: CommandRecord) -> None:
        try:
            await CommandRunner(self._runner_parts, record).run()
        except Exception:
            if (present := self.history.under_way.get(record.id)) and not present.is_unsent:
                self.history.move(record.id, CommandStage.UNKNOWN, "the daemon failed; its log has the details")
            raise
        finally:
            self.late_verifier.note_end(self.history.find(record.id) or record)

    async def _poll(self) -> bool:
        """Send a poll or a request for records, if one is due. Return False if nothing went."""
        tracking = self._tracking()
        for name, began_s in tracking.within_reach().items() if self._context.arming.seconds_left else ():
            satellite = tracking.satellites[name].settings
            if satellite.mission.commands and await self._poll_one(satellite, began_s):
                return True
        return False

    async def _poll_one(self, satellite: SatelliteSettings, began_s: float) -> bool:
        name, telemetry, now_s = satellite.name, self._telemetry(satellite.name), self._context.clock.monotonic()
        contact_state = self.exchanger.contact_state(name)
        channel = self._channels.to(name, self.checks.mode_for(satellite.mission, None))
        order = _routine_order(telemetry, began_s, contact_state, channel.unanswered_frames(name), now_s)
        if order is None or first_failure(self.exchanger.checks(satellite, order)):
            return False
        encoded = await self.exchanger.encode(satellite, order, STATION)
        if isinstance(encoded, Check) or await self.exchanger.exchange(encoded):
            return False
        if order.arguments:
            is_fruitless = self._telemetry(name).records == telemetry.records
            contact_state.fruitless_requests = contact_state.fruitless_requests + 1 if is_fruitless else 0
        return True


def _routine_order(
    telemetry: Telemetry, began_s: float, contact_state: ContactState, frames_in_doubt: int, now_s: float
) -> Order | None:
    """Return the poll or request that is due, if any. `frames_in_doubt` counts those that a hung TNC may still hold."""
    mission = telemetry.mission
    rules, history = mission.commanding, mission.history
    is_in_touch = telemetry.last_heard_s >= began_s and contact_state.unanswered < _POLLS_IN_TOUCH
    # Records that the satellite names but never gives must not fill the pass with requests.
    is_worth_asking = is_in_touch and contact_state.fruitless_requests < _MOST_FRUITLESS_REQUESTS
    if history and is_worth_asking and (missing := telemetry.missing_records(began_s)):
        request = next_request(_gaps_to_ask_for(missing, contact_state.fruitless_requests), history.batch)
        names = mission.command(history.command).asked
        return Order(history.command, dict(zip(names, request, strict=True)))
    # Polls that may be piling up grow rarer, so that they last a whole pass without reaching the TNC's limit.
    interval_s = rules.poll_interval_s * max(frames_in_doubt - _EAGER_POLLS + 1, 1)
    is_due = now_s - contact_state.last_sent_s >= interval_s or 0 < contact_state.unanswered < _EAGER_POLLS
    return Order(rules.poll_command, {}) if rules.poll_command and is_due else None


def _gaps_to_ask_for(missing: Spans, fruitless_requests: int) -> Spans:
    """Return the gaps from the oldest, which is overwritten first. If it yields nothing, go back from the newest."""
    gaps_given_up = fruitless_requests // _TRIES_FOR_A_GAP
    return missing[-gaps_given_up % len(missing) :]
