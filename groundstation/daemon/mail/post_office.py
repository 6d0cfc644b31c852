"""The mail part as a whole: in each pass the directory, then the uploads, then the downloads."""

import logging
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress

from groundstation.archive.database import ArchiveError
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.mail.boxes import Mailboxes
from groundstation.daemon.mail.downloader import Downloader
from groundstation.daemon.mail.switchboard import Switchboard, Way
from groundstation.daemon.mail.terminals import Terminals
from groundstation.daemon.mail.uploader import MAYBE_THERE, LinkLost, Uploader
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.errors import StationError
from groundstation.messages.commands import STATION
from groundstation.messages.mail import MailItem
from groundstation.mission.model import Mailbox, Mode
from groundstation.operations.link_state import LinkState
from groundstation.operations.mail_forecast import air_time_s, finishing_passes, usable_s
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


class PostOffice:
    """Asks for nothing unless the gate is open, and keeps what it overhears in any case."""

    def __init__(
        self,
        commons: Commons,
        channels: Channels,
        sky: Callable[[], Sky],
        telemetry: Callable[[str], Telemetry],
        is_commanding: Callable[[], bool],
        change_mode: ChangeMode,
    ) -> None:
        self._commons, self._sky, self._telemetry, self._change_mode = commons, sky, telemetry, change_mode
        self.boxes = Mailboxes(commons)
        self.switchboard = Switchboard(commons, channels, sky, telemetry, is_commanding)
        self.terminals = Terminals(commons, self.switchboard, sky)
        self._downloaders: dict[str, Downloader] = {}
        # For the pass in progress.
        self._began_s, self._put_off, self._mode_changes = -math.inf, set[int](), 0

    async def note_receptions(self, receptions: list[Reception]) -> None:
        await self.switchboard.note_receptions(receptions)
        for satellite in self._commons.settings.satellites:
            if mailbox := satellite.mission.mailbox:
                headers = (each.frame.contents() for each in receptions if not each.is_repaired)
                own = (
                    each
                    for each in headers
                    if isinstance(each, Ax25Frame) and each.source == mailbox.broadcast_callsign
                )
                if heard := [each for each in map(broadcast.parse, own) if each is not None]:
                    self._downloader(satellite.name).note(heard)

    async def run(self) -> None:
        while True:
            with suppress(ArchiveError):  # Then the gate is shut as well.
                if await self._do_something():
                    continue
            await self._commons.clock.wait(self._commons.changed)

    async def keep_forecast(self) -> None:
        clock, due_s = self._commons.clock, -math.inf
        while True:
            if clock.monotonic() >= due_s or self.boxes.is_forecast_stale:
                self.forecast()
                due_s = clock.monotonic() + _FORECAST_EVERY_S * (1 if self._sky().on_antenna() else 30)
            await clock.wait(self._commons.changed)

    def forecast(self) -> None:
        sky, finishes = self._sky(), dict.fromkeys(self.boxes.under_way, None) | dict[int, float | None]()
        floor_db = sky.settings.file.transmitter.min_uplink_margin_db
        for name in {each.satellite for each in self.boxes.under_way.values()} & sky.satellites.keys():
            items, power_dbm = self.boxes.transfers(name), self._telemetry(name).link.power_dbm
            modes = [self._mode_for(each) for each in items]
            needs_s = [
                air_time_s(
                    max((each.size_bytes or 0) - each.done_bytes, 1),
                    (mode.upward if each.box == "out" else mode).rate_bps,
                )
                for each, mode in zip(items, modes, strict=True)
            ]
            bookings = [each for each in sky.schedule if each.satellite == name and each.slots and each.los > sky.now]
            for mode in set(modes):
                passes = [
                    (b.aos, usable_s(sky.predict(b, LinkState(mode, power_dbm)), b.slots, sky.now, floor_db))
                    for b in bookings
                ]
                found = zip(items, modes, finishing_passes(needs_s, passes), strict=True)
                finishes |= {each.id: aos for each, own, aos in found if own == mode}
        self.boxes.finishes = finishes

    def _downloader(self, name: str) -> Downloader:
        if name not in self._downloaders:
            self._downloaders[name] = Downloader(self._commons, self.boxes, self.switchboard, name)
        return self._downloaders[name]

    async def _do_something(self) -> bool:
        sky = self._sky()
        name = sky.on_antenna() if self._commons.arming.seconds_left else None
        contact, mission = (sky.contact(name), sky.satellites[name].settings.mission) if name else (None, None)
        if not (name and contact and mission and mission.mailbox):
            return False
        if self._began_s != contact.began_s:
            self._began_s, self._put_off, self._mode_changes = contact.began_s, set(), 0
        downloader, server = self._downloader(name), mission.mailbox.broadcast_callsign
        # A satellite that is polled says by itself when its mailbox is open. Any other has to be asked.
        is_worth_asking = downloader.heard_s >= contact.began_s or not mission.commanding.poll_command
        is_directory_due = downloader.is_directory_due(contact.began_s) and is_worth_asking
        upload, download = self._next_upload(name), downloader.next_file()
        if not (is_directory_due or upload or download) or self.switchboard.shut_by(Way(name, STATION)):
            return False
        if is_directory_due:
            await downloader.update_directory(server)
        elif upload:
            await self._upload_in_its_mode(name, mission.mailbox, upload)
        elif download:
            await downloader.fetch(server, download)
        return True

    def _next_upload(self, name: str) -> MailItem | None:
        waiting = (each for each in self.boxes.transfers(name) if each.box == "out" and each.id not in self._put_off)
        waiting = (each for each in waiting if each.detail != MAYBE_THERE or self._downloader(name).is_directory_fresh)
        present = self.switchboard.mode_of(Way(name, STATION))
        return next(
            (
                each
                for each in waiting
                if self._mode_for(each) == present or self._may_change_to(name, self._mode_for(each))
            ),
            None,
        )

    def _mode_for(self, item: MailItem) -> Mode:
        """A link policy has the say over the mode, if there is one."""
        asked = None if self._commons.settings.file.policy else item.mode
        own = (each for each in self._telemetry(item.satellite).mission.modes if each.name == asked)
        return next(own, None) or self.switchboard.mode_of(Way(item.satellite, STATION))

    def _may_change_to(self, name: str, mode: Mode) -> bool:
        return self._mode_changes < _MOST_MODE_CHANGES and self._suits(name, mode, 2 * _TIME_TO_CHANGE_BACK_S)

    def _suits(self, name: str, mode: Mode, needed_s: float) -> bool:
        """Whether both directions have their margin in this mode, now and that much later."""
        sky = self._sky()
        slot, orbit = sky.slot(name), sky.satellites[name].orbit if name in sky.satellites else None
        if slot is None or orbit is None or slot.end - sky.now < needed_s:
            return False
        floor_db, state = (
            sky.settings.file.transmitter.min_uplink_margin_db,
            LinkState(mode, self._telemetry(name).link.power_dbm),
        )
        looks = (orbit.look(sky.settings.site, sky.now + ahead_s) for ahead_s in (0, needed_s))
        budgets = [sky.budget(name, look.slant_range_km, state) for look in looks if look]
        return all(
            b is None or (b.uplink.margin_db > floor_db and b.downlink.margin_db > _LEAST_DOWNLINK_MARGIN_DB)
            for b in budgets
        )

    async def _upload_in_its_mode(self, name: str, mailbox: Mailbox, first: MailItem) -> None:
        """The satellite is left in the mode in which it was found, while the link still allows that."""
        before, mode, operator = (
            self.switchboard.mode_of(Way(name, STATION)),
            self._mode_for(first),
            first.operator or STATION,
        )
        if mode == before:
            return await self._upload(name, mailbox, lambda: False)
        self._mode_changes += 1
        if await self._change_mode(name, mode, operator):
            while (
                self._suits(name, mode, _TIME_TO_CHANGE_BACK_S)
                and (item := self._next_upload(name))
                and not self.switchboard.shut_by(Way(name, STATION))
            ):
                if self.switchboard.mode_of(Way(name, STATION)) != mode:
                    return  # Someone else has changed it.
                if self._mode_for(item) != mode:
                    break
                await self._upload(name, mailbox, lambda: not self._suits(name, mode, _TIME_TO_CHANGE_BACK_S))
            await self._change_mode(name, before, operator)

    async def _upload(self, name: str, mailbox: Mailbox, should_pause: Callable[[], bool]) -> None:
        way = Way(name, STATION)
        try:
            with self.switchboard.connected(
                mailbox.bbs_callsign, way, may_extend=mailbox.ax25_version == "2.2"
            ) as session:
                uploader = Uploader(self._commons, self.boxes, self.switchboard, session)
                await uploader.log_in()
                while (item := self._next_upload(name)) and self._mode_for(item) == self.switchboard.mode_of(way):
                    if not await uploader.upload(item, should_pause):
                        self._put_off.add(item.id)
                    elif self._commons.settings.file.station.callsign in (item.destination or ""):
                        self._downloader(name).expect_new_entry()
        except (LinkLost, StationError) as error:
            log.info("%s: uploading stops for now: %s", name, error)
            await self._commons.clock.sleep(_PAUSE_AFTER_FAILURE_S)
