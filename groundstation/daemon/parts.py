"""The daemon's parts, joined up."""

from groundstation.base.clock import Clock
from groundstation.daemon.base.archive_worker import ArchiveReader
from groundstation.daemon.base.arming import Arming
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.publisher import EventPublisher
from groundstation.daemon.base.reception import Reception
from groundstation.daemon.base.stores import Stores
from groundstation.daemon.base.supervisor import Supervisor
from groundstation.daemon.base.turns import Turns
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.commanding.commander import Commander
from groundstation.daemon.mail.service import MailService
from groundstation.daemon.partners.listener import PartnerListener
from groundstation.daemon.partners.notices import Notices
from groundstation.daemon.telemetry.alarms import AlarmManager
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.telemetry.receiver import Receiver
from groundstation.daemon.telemetry.signal_watch import SignalWatch
from groundstation.daemon.telemetry.silence import judge_silence
from groundstation.daemon.tracking.snapshot import Contact
from groundstation.daemon.tracking.tracker import Tracker
from groundstation.daemon.transfers import FileTransfers
from groundstation.ingest.samples import IngestedFrame
from groundstation.operations.alarms import Finding
from groundstation.settings.model import Settings


class Parts:
    """Makes each part, and gives it the stores that it may change and the snapshots and events that it needs."""

    def __init__(
        self, settings: Settings, clock: Clock, archive: ArchiveReader, publisher: EventPublisher, stores: Stores
    ) -> None:
        self._settings = settings
        self.alarms = AlarmManager(stores.log, publisher, clock)
        self.context = context = DaemonContext(
            clock,
            archive,
            publisher,
            Arming(clock),
            Turns(clock),
            self.alarms.note,
            lambda: self._settings,
            stores.audit,
        )
        self.supervisor = Supervisor()
        self.live = LiveValues(self.alarms)
        self.receiver = Receiver(context, stores.ingest, self.live, self._for_satnogs, self._on_decoded)
        self.tracker = Tracker(
            context, stores.tracking, stores.log, lambda name: self.live.of(name).link, self._on_contact
        )
        tracking, telemetry = self.tracker.snapshot, self.live.of
        self.signal = SignalWatch(context, stores.signal, self.live, tracking)
        self.channels = Channels(context, stores.commands, tracking, self._on_heard, self.signal.note_row)
        self.commander = commander = Commander(context, stores.commands, self.channels, tracking, telemetry)
        self.mail = MailService(
            context, stores.mail, self.channels, tracking, telemetry, lambda: commander.is_busy, commander.change_mode
        )
        self.transfers = FileTransfers(context, tracking, [self.mail])
        self.notices = Notices(context, tracking, commander.counters.last, commander.counters.follow)
        self.partners = PartnerListener(
            context, self.receiver.hear_from_partners, commander.answers.note_partners_frame, self.notices.take
        )

    async def apply(self, settings: Settings) -> None:
        """Take up a station file, all or nothing: whatever can fail is read first."""
        async with self.commander.plugins.replacing(settings):
            elements, telemetry, commanding = await self.context.archive.read(
                lambda archive: (
                    self.tracker.recall(archive, settings),
                    self.live.recall(archive, settings),
                    self.commander.recall(archive, settings),
                )
            )
        self._settings = settings
        self.alarms.end_unwatched(settings)
        self.live.apply(telemetry)
        self.receiver.apply()
        self.tracker.apply(elements)
        self.channels.apply()
        self.commander.apply(commanding)

    def report_on_archive(self) -> None:
        """Raise or end the alarm for an archive that cannot be written."""
        problem = self.context.archive.problem
        self.alarms.note(Finding(None, "archive", "", "critical" if problem else None, problem or ""))
        self.context.note_change()

    async def _on_heard(self, receptions: list[Reception]) -> None:
        """Pass on frames as a channel hears them. Acknowledgements and connections must not wait for the disk."""
        self.commander.answers.note_receptions(receptions)
        self.transfers.note_receptions(receptions)
        await self.receiver.hear(receptions)

    def _on_decoded(self, reception: Reception, ingested: IngestedFrame) -> None:
        self.commander.answers.note_replies(reception, ingested)
        self.commander.exchanger.note_frame(ingested.frame)
        self.signal.note_frame(ingested.frame)

    def _on_contact(self, contact: Contact, has_ended: bool) -> None:
        if has_ended:
            self.signal.store_rows()
        unanswered_polls = self.commander.exchanger.unanswered_polls(contact)
        judge_silence(self.context, self.live.of(contact.booking.satellite), contact, unanswered_polls, has_ended)

    def _for_satnogs(self) -> dict[str, int]:
        """Return the satellites whose frames are forwarded, with their catalogue numbers.

        Nothing of a simulation may reach SatNOGS: not on a fast clock, a made-up orbit, or from the simulator.
        """
        section, links = self._settings.file.satnogs, self.supervisor.links.values()
        if section is None or self.context.clock.simulated or any(each.has_met_simulator for each in links):
            return {}
        named, found = {self._settings.satellite(each).name for each in section.satellites}, {}
        for name, tracked in self.tracker.snapshot().satellites.items():
            elements = tracked.orbit.elements if tracked.orbit else None
            if name in named and elements and not elements.is_made_up:
                found[name] = tracked.settings.mission.norad_id or elements.norad_id
        return found
