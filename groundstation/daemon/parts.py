"""The daemon's parts, joined up."""

from functools import partial

from groundstation.clock import Clock
from groundstation.daemon.base.announcer import Announcer
from groundstation.daemon.base.archivist import Archivist
from groundstation.daemon.base.arming import Arming
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.supervisor import Supervisor
from groundstation.daemon.base.turns import Turns
from groundstation.daemon.channel.channels import Channels
from groundstation.daemon.commanding.commander import Commander
from groundstation.daemon.mail.post_office import PostOffice
from groundstation.daemon.partners.listener import PartnerListener
from groundstation.daemon.partners.notices import Notices
from groundstation.daemon.telemetry.alarm_desk import AlarmDesk
from groundstation.daemon.telemetry.live import LiveValues
from groundstation.daemon.telemetry.receiver import Receiver
from groundstation.daemon.telemetry.signal_watch import SignalWatch
from groundstation.daemon.telemetry.silence import judge_silence
from groundstation.daemon.tracking.tracker import Tracker
from groundstation.operations.alarms import Finding
from groundstation.settings.load import Settings


class Parts:
    """Makes each part, and gives it the snapshots and the events of the others that it needs."""

    def __init__(self, settings: Settings, clock: Clock, archivist: Archivist) -> None:
        self._settings = settings
        announcer = Announcer(archivist)
        self.alarms = AlarmDesk(archivist, announcer, clock)
        self.commons = commons = Commons(
            clock, archivist, announcer, Arming(clock), self.alarms.note, lambda: self._settings, Turns(clock)
        )
        self.supervisor = Supervisor()
        self.live = LiveValues(self.alarms)
        self.receiver = Receiver(commons, self.live)
        self.tracker = Tracker(commons, lambda name: self.live.of(name).link)
        self.channels = Channels(commons, self.tracker.sky)
        self.signal = SignalWatch(commons, self.live, self.tracker.sky)
        self.commander = Commander(commons, self.channels, self.tracker.sky, self.live.of)
        self.mail = PostOffice(
            commons,
            self.channels,
            self.tracker.sky,
            self.live.of,
            lambda: self.commander.is_busy,
            self.commander.change_mode,
        )

        exchanger, counters = self.commander.exchanger, self.commander.counters
        self.notices = Notices(commons, self.tracker.sky, counters.last, counters.follow)
        self.partners = PartnerListener(
            commons, self.receiver.hear_from_partners, exchanger.note_partners_frame, self.notices.take
        )
        self.receiver.forwarded = self._forwarded
        self.channels.listeners += [exchanger.note_receptions, self.mail.note_receptions, self.receiver.hear]
        self.channels.row_listeners.append(self.signal.note_row)
        self.receiver.listeners += [exchanger.note_frame, self.signal.note_frame]
        self.receiver.on_replies = exchanger.note_replies
        self.tracker.contact_watchers.append(self.signal.note_contact)
        self.tracker.contact_watchers.append(partial(judge_silence, commons, self.live, exchanger.unanswered_calls))
        archivist.on_problem = self.report_on_archive

    async def apply(self, settings: Settings) -> None:
        """Takes up a station file, all or nothing: whatever can fail is read first."""
        elements, telemetry, commanding = await self.commons.archivist.read(
            lambda archive: (
                self.tracker.recall(archive, settings),
                self.live.recall(archive, settings),
                self.commander.recall(archive, settings),
            )
        )
        self._settings = settings
        self.commons.announcer.has_broker = settings.file.mqtt is not None
        self.alarms.end_unwatched(settings)
        self.live.apply(telemetry)
        self.receiver.apply()
        self.tracker.apply(elements)
        self.channels.apply()
        self.commander.apply(commanding)

    def _forwarded(self) -> dict[str, int]:
        """Nothing of a simulation may reach SatNOGS: not on a fast clock, a made-up orbit, or from the simulator."""
        section, links = self._settings.file.satnogs, self.supervisor.links.values()
        if section is None or self.commons.clock.simulated or any(each.has_met_simulator for each in links):
            return {}
        named, found = {self._settings.satellite(each).name for each in section.satellites}, {}
        for name, tracked in self.tracker.sky().satellites.items():
            elements = tracked.orbit.elements if tracked.orbit else None
            if name in named and elements and not elements.is_made_up:
                found[name] = tracked.settings.mission.norad_id or elements.norad_id
        return found

    def report_on_archive(self) -> None:
        problem = self.commons.archivist.problem
        self.alarms.note(Finding(None, "archive", "", "critical" if problem else None, problem or ""))
        self.commons.note_change()
