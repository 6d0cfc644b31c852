"""The mail part as a whole: in each pass the directory, then the uploads, then the downloads."""

import logging
import math
from collections.abc import Awaitable, Callable

from groundstation.archive.mail import MailStore
from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import StoreWriter
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.mail.boxes import Mailboxes
from groundstation.daemon.mail.connections import ConnectionManager, PeerRoute
from groundstation.daemon.mail.downloader import Downloader
from groundstation.daemon.mail.terminals import Terminals
from groundstation.daemon.mail.uploader import MAYBE_THERE, LinkLost, Uploader
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.messages.commands import STATION
from groundstation.messages.mail import MailItem
from groundstation.mission.model import Mailbox, Mission, Mode
from groundstation.operations.tracking.link_state import LinkState
from groundstation.operations.tracking.mail_forecast import air_time_s, finishing_passes, usable_s
from groundstation.protocol.ax25 import Ax25Frame
from groundstation.protocol.pacsat import broadcast

log = logging.getLogger(__name__)

_PAUSE_AFTER_FAILURE_S = 5.0
_FORECAST_EVERY_S = 10.0
_TIME_TO_CHANGE_BACK_S = 45.0
_LEAST_DOWNLINK_MARGIN_DB = 3.0
_MOST_MODE_CHANGES = 2

ChangeMode = Callable[[str, Mode, str], Awaitable[bool]]
"""Commands a satellite into a mode, in an operator's name, and says whether that worked."""


class MailService:
    """Transfers mail while the gate is open, and keeps whatever broadcasts it overhears in any case."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[MailStore],
        channels: Channels,
        tracking: Callable[[], TrackingSnapshot],
        telemetry: Callable[[str], Telemetry],
        is_commanding: Callable[[], bool],
        change_mode: ChangeMode,
    ) -> None:
        self._context, self._tracking, self._telemetry, self._change_mode = context, tracking, telemetry, change_mode
        self.boxes = Mailboxes(context, store)
        self.connections = ConnectionManager(context, channels, tracking, telemetry, is_commanding)
        self.terminals = Terminals(context, self.connections, tracking)
        self._downloaders: dict[str, Downloader] = {}
        # These three are for the pass in progress.
        self._began_s = -math.inf
        self._postponed: set[int] = set()
        self._mode_changes = 0

    def note_receptions(self, receptions: list[Reception]) -> None:
        self.connections.note_receptions(receptions)
        for satellite in self._context.settings.satellites:
            if mailbox := satellite.mission.mailbox:
                headers = (each.frame.contents() for each in receptions if not each.is_repaired)
                frames = (each for each in headers if isinstance(each, Ax25Frame))
                own = (each for each in frames if each.source == mailbox.broadcast_callsign)
                if heard := [each for each in map(broadcast.parse, own) if each is not None]:
                    self._downloader(satellite.name).note(heard)

    async def keep_forecast(self) -> None:
        clock, due_s = self._context.clock, -math.inf
        while True:
            if clock.monotonic() >= due_s or self.boxes.is_forecast_stale:
                self.forecast()
                due_s = clock.monotonic() + _FORECAST_EVERY_S * (1 if self._tracking().on_antenna() else 30)
            await clock.wait(self._context.changed)

    def forecast(self) -> None:
        """Work out the pass in which each transfer should finish."""
        tracking = self._tracking()
        finishes: dict[int, float | None] = dict.fromkeys(self.boxes.under_way)
        floor_db = tracking.settings.file.transmitter.min_uplink_margin_db
        for name in {each.satellite for each in self.boxes.under_way.values()} & tracking.satellites.keys():
            items, power_dbm = self.boxes.transfers(name), self._telemetry(name).link.power_dbm
            modes = [self._mode_for(each) for each in items]
            needs_s = list(map(_air_time_left_s, items, modes))
            bookings = [
                each for each in tracking.schedule if each.satellite == name and each.slots and each.los > tracking.now
            ]
            for mode in set(modes):
                passes = [
                    (b.aos, usable_s(tracking.predict(b, LinkState(mode, power_dbm)), b.slots, tracking.now, floor_db))
                    for b in bookings
                ]
                found = zip(items, modes, finishing_passes(needs_s, passes), strict=True)
                finishes |= {each.id: aos for each, own, aos in found if own == mode}
        self.boxes.set_forecast(finishes)

    def _downloader(self, name: str) -> Downloader:
        if name not in self._downloaders:
            self._downloaders[name] = Downloader(self._context, self.boxes, self.connections, name)
        return self._downloaders[name]

    async def work(self, mission: Mission, began_s: float) -> bool:
        """Update the directory, upload a file or fetch one. Return False if there is nothing to do."""
        if mission.mailbox is None:
            return False
        name = mission.name
        if self._began_s != began_s:
            self._began_s, self._postponed, self._mode_changes = began_s, set(), 0
        downloader, server = self._downloader(name), mission.mailbox.broadcast_callsign
        # A satellite that is polled says by itself when its mailbox is open. Any other has to be asked.
        is_worth_asking = downloader.heard_s >= began_s or not mission.commanding.poll_command
        is_directory_due = downloader.is_directory_due(began_s) and is_worth_asking
        upload, download = self._next_upload(name), downloader.next_file()
        if not (is_directory_due or upload or download) or self.connections.shut_by(PeerRoute(name, STATION)):
            return False
        if is_directory_due:
            await downloader.update_directory(server)
        elif upload:
            await self._upload_in_its_mode(name, mission.mailbox, upload)
        elif download:
            await downloader.fetch(server, download)
        return True

    def _next_upload(self, name: str) -> MailItem | None:
        waiting = (each for each in self.boxes.transfers(name) if each.box == "out" and each.id not in self._postponed)
        waiting = (each for each in waiting if each.detail != MAYBE_THERE or self._downloader(name).is_directory_fresh)
        present = self.connections.mode_of(PeerRoute(name, STATION))
        for each in waiting:
            if (mode := self._mode_for(each)) == present or self._may_change_to(name, mode):
                return each
        return None

    def _mode_for(self, item: MailItem) -> Mode:
        """Return the mode that a transfer asks for, or else the present one. Under a link policy, it is the present."""
        asked = None if self._context.settings.file.policy else item.mode
        own = (each for each in self._telemetry(item.satellite).mission.modes if each.name == asked)
        return next(own, None) or self.connections.mode_of(PeerRoute(item.satellite, STATION))

    def _may_change_to(self, name: str, mode: Mode) -> bool:
        return self._mode_changes < _MOST_MODE_CHANGES and self._has_margin(name, mode, 2 * _TIME_TO_CHANGE_BACK_S)

    def _has_margin(self, name: str, mode: Mode, needed_s: float) -> bool:
        """Return whether both directions have their margin in this mode, now and `needed_s` later."""
        tracking = self._tracking()
        if name in tracking.satellites and tracking.satellites[name].settings.is_wired:
            return True
        slot = tracking.slot(name)
        orbit = tracking.satellites[name].orbit if name in tracking.satellites else None
        if slot is None or orbit is None or slot.end - tracking.now < needed_s:
            return False
        floor_db = tracking.settings.file.transmitter.min_uplink_margin_db
        state = LinkState(mode, self._telemetry(name).link.power_dbm)
        looks = (orbit.look(tracking.settings.site, tracking.now + ahead_s) for ahead_s in (0, needed_s))
        budgets = [tracking.budget(name, look.slant_range_km, state) for look in looks if look]
        return all(
            b is None or (b.uplink.margin_db > floor_db and b.downlink.margin_db > _LEAST_DOWNLINK_MARGIN_DB)
            for b in budgets
        )

    async def _upload_in_its_mode(self, name: str, mailbox: Mailbox, first: MailItem) -> None:
        """Upload in the mode that a file asks for, and change the satellite back while the link still allows that."""
        before, mode = self.connections.mode_of(PeerRoute(name, STATION)), self._mode_for(first)
        operator = first.operator or STATION
        if mode == before:
            return await self._upload(name, mailbox, lambda: False)
        self._mode_changes += 1
        if await self._change_mode(name, mode, operator):
            while (
                self._has_margin(name, mode, _TIME_TO_CHANGE_BACK_S)
                and (item := self._next_upload(name))
                and not self.connections.shut_by(PeerRoute(name, STATION))
            ):
                if self.connections.mode_of(PeerRoute(name, STATION)) != mode:
                    return  # Someone else has changed it.
                if self._mode_for(item) != mode:
                    break
                await self._upload(name, mailbox, lambda: not self._has_margin(name, mode, _TIME_TO_CHANGE_BACK_S))
            await self._change_mode(name, before, operator)

    async def _upload(self, name: str, mailbox: Mailbox, should_pause: Callable[[], bool]) -> None:
        route, may_extend = PeerRoute(name, STATION), mailbox.ax25_version == "2.2"
        try:
            with self.connections.connected(mailbox.bbs_callsign, route, may_extend=may_extend) as session:
                uploader = Uploader(self._context, self.boxes, self.connections, session)
                await uploader.log_in()
                while (item := self._next_upload(name)) and self._mode_for(item) == self.connections.mode_of(route):
                    if not await uploader.upload(item, should_pause):
                        self._postponed.add(item.id)
                    elif self._context.settings.file.station.callsign in (item.destination or ""):
                        self._downloader(name).expect_new_entry()
        except (LinkLost, StationError) as error:
            log.info("%s: uploading stops for now: %s", name, error)
            await self._context.clock.sleep(_PAUSE_AFTER_FAILURE_S)


def _air_time_left_s(item: MailItem, mode: Mode) -> float:
    rate_bps = mode.upward.rate_bps if item.box == "out" else mode.rate_bps
    return air_time_s(max((item.size_bytes or 0) - item.done_bytes, 1), rate_bps)
