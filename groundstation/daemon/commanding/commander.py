"""Decides what goes up next: an operator's command, a call for status, or a request for records."""

from collections.abc import Callable, Mapping

from groundstation.archive.archive import Archive
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.commanding.aftermath import Aftermath
from groundstation.daemon.commanding.checks import CommandChecks
from groundstation.daemon.commanding.counters import Counters
from groundstation.daemon.commanding.courier import Courier, CourierKit
from groundstation.daemon.commanding.exchange import Exchanger
from groundstation.daemon.commanding.ledger import Ledger
from groundstation.daemon.commanding.plugin import Plugin
from groundstation.daemon.commanding.queue import CommandQueue
from groundstation.daemon.commanding.routine import routine_order
from groundstation.daemon.commanding.sealer import Sealer
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.errors import StationError
from groundstation.messages.commands import STATION, Check, CommandRecord, CommandStage, Order, Trial
from groundstation.mission.model import Mode
from groundstation.operations.gate import holding
from groundstation.settings.load import SatelliteSettings, Settings

_MODE_CHANGE_S = 60.0

Recalled = tuple[dict[str, int], dict[str, Mapping[str, float]], dict[str, Plugin]]


class Commander:
    """The commanding part as a whole. Its one service keeps the uplink busy with whatever matters most."""

    def __init__(
        self, commons: Commons, channels: Channels, sky: Callable[[], Sky], telemetry: Callable[[str], Telemetry]
    ) -> None:
        self._commons, self._channels, self._sky, self._telemetry = commons, channels, sky, telemetry
        self.is_busy = False
        """A command or a call has the channel, so mail must wait."""
        self.ledger = Ledger(commons)
        self.counters = Counters(commons)
        self.checks = CommandChecks(commons, channels, telemetry)
        self.exchanger = Exchanger(commons, channels, self.checks, self.counters, sky)
        self.queue = CommandQueue(commons, self.ledger, sky, self.exchanger.checks)
        self.aftermath = Aftermath(commons, self.ledger, telemetry)
        self.exchanger.on_report = self.aftermath.note_report
        self.exchanger.on_late_answer = self.aftermath.note_partners_answer
        self._kit = CourierKit(commons, self.ledger, self.queue, self.exchanger, telemetry, self.aftermath.note_sent)

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> Recalled:
        """What `apply` needs from the disk. It runs in a thread."""
        return Counters.recall(archive, settings), Aftermath.recall(archive, settings), Sealer.load_plugins(settings)

    def apply(self, recalled: Recalled) -> None:
        self.counters.apply(recalled[0])
        self.aftermath.apply(recalled[1])
        self.exchanger.sealer.plugins = recalled[2]

    def take_over(self) -> None:
        """Once, at start-up: deals with what the last run left."""
        if self.queue.is_restored:
            self.counters.skip_ahead()
        self.queue.take_over()
        self.aftermath.take_over()

    def try_out(self, satellite: SatelliteSettings, order: Order, operator: str) -> Trial:
        mission, command = satellite.mission, satellite.mission.command(order.name)
        arguments = command.check(order.arguments)
        order = Order(order.name, arguments)
        sealed = self.exchanger.sealer.for_show(satellite, order, operator)
        frame = self.exchanger.frame(sealed, self.checks.mode_for(mission, order))
        checks = self.exchanger.checks(satellite, order)
        return Trial(
            satellite.name, order.name, arguments, command.hazard, sealed.counter, frame, not holding(checks), checks
        )

    async def run(self) -> None:
        while True:
            self.aftermath.settle()
            self.is_busy = True
            try:
                if record := self.queue.review():
                    await self._deliver(record)
                is_idle = not record and not await self._call()
            finally:
                self.is_busy = False
            if is_idle:
                await self._commons.clock.wait(self._commons.changed)

    async def change_mode(self, name: str, mode: Mode, operator: str) -> bool:
        """For an upload that an operator wants in another mode. True once the satellite is in it."""
        try:
            satellite = self._commons.settings.satellite(name)
            if (found := satellite.mission.order_for_mode(mode)) is None:
                return False
            expires = self._commons.clock.now() + _MODE_CHANGE_S
            [record] = await self.queue.submit(satellite, [Order(*found)], operator, expires=expires)
        except (StationError, ValueError):  # A reload has taken the satellite or the mode away.
            return False
        return (await self.queue.finished(record.id)).outcome == "succeeded"

    async def _deliver(self, record: CommandRecord) -> None:
        try:
            await Courier(self._kit, record).run()
        except Exception:
            if (present := self.ledger.under_way.get(record.id)) and not present.is_unsent:
                self.ledger.move(record.id, CommandStage.UNKNOWN, "the daemon failed; its log has the details")
            raise
        finally:
            self.aftermath.note_end(self.ledger.find(record.id) or record)

    async def _call(self) -> bool:
        """Sends a routine call or request, if one is due. False if nothing went."""
        sky = self._sky()
        name = sky.on_antenna() if self._commons.arming.seconds_left else None
        contact = sky.contact(name) if name else None
        if name is None or contact is None or not sky.satellites[name].settings.mission.commands:
            return False
        satellite, telemetry, rapport = (
            sky.satellites[name].settings,
            self._telemetry(name),
            self.exchanger.rapport(name),
        )
        channel = self._channels.to(name, self.checks.mode_for(satellite.mission, None))
        order = routine_order(telemetry, contact, rapport, channel.unanswered_frames(name), sky.now_s)
        if order is None or holding(self.exchanger.checks(satellite, order)):
            return False
        sealed = await self.exchanger.seal(satellite, order, STATION)
        if isinstance(sealed, Check) or await self.exchanger.exchange(sealed):
            return False
        if order.arguments:
            is_fruitless = self._telemetry(name).records == telemetry.records
            rapport.fruitless_requests = rapport.fruitless_requests + 1 if is_fruitless else 0
        return True
