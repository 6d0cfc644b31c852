"""What commands leave behind: the values last commanded, and the unknown outcomes that telemetry may yet settle."""

from collections.abc import Callable, Mapping

from groundstation.archive.archive import Archive
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.commanding.ledger import Ledger
from groundstation.daemon.commanding.sealer import Sealed
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.messages.commands import CommandRecord, CommandStage, Settled
from groundstation.operations.delivery import effect_shown
from groundstation.operations.precedence import effect_of
from groundstation.operations.replies import Outgoing, Report
from groundstation.protocol.envelope import Result
from groundstation.settings.load import Settings

_LATE = {"accepted": "was accepted", "completed": "was completed", "refused": "was refused"}


class Aftermath:
    """Compares what was commanded with what is heard later."""

    def __init__(self, commons: Commons, ledger: Ledger, telemetry: Callable[[str], Telemetry]) -> None:
        self._commons, self._ledger, self._telemetry = commons, ledger, telemetry
        self._commanded: dict[str, Mapping[str, float]] = {}
        self._unknown_since_s: dict[int, float] = {}
        """The commands that could still be settled, and since when telemetry can do it."""

    @staticmethod
    def recall(archive: Archive, settings: Settings) -> dict[str, Mapping[str, float]]:
        """What `apply` needs from the disk. It runs in a thread."""
        return {each.name: archive.recall(f"commanded/{each.name}", {}) for each in settings.satellites}

    def apply(self, recalled: Mapping[str, Mapping[str, float]]) -> None:
        self._commanded = {**recalled, **self._commanded}

    def commanded(self, satellite: str) -> Mapping[str, float]:
        """The values that the commands sent so far should have left."""
        return self._commanded.get(satellite, {})

    def take_over(self) -> None:
        """Picks up the unknown commands of earlier runs."""
        sent = (r for r in self._ledger.ended() if any(each.stage is CommandStage.SENT for each in r.history))
        for record in sorted(sent, key=lambda r: next(e.time for e in r.history if e.stage is CommandStage.SENT)):
            self._forget_those_replaced_by(record)
            self.note_end(record)

    def note_sent(self, record: CommandRecord) -> None:
        self._forget_those_replaced_by(record)
        values = self._commanded[record.satellite] = {**self.commanded(record.satellite), **self._effect(record)}
        self._commons.archivist.write_soon(lambda archive: archive.remember(f"commanded/{record.satellite}", values))

    def note_end(self, record: CommandRecord) -> None:
        if record.stage is CommandStage.UNKNOWN and not record.settled and self._effect(record):
            self._unknown_since_s[record.id] = self._commons.clock.monotonic()

    def note_report(self, outgoing: Outgoing, report: Report) -> None:
        """A reply that comes after the wait for it was given up."""
        record = self._ledger.find(outgoing.command_id or 0)
        if record is None or record.stage is not CommandStage.UNKNOWN or record.settled:
            return
        mission = self._telemetry(record.satellite).mission
        command, attempts = mission.commands.get(record.name), sum(e.stage is CommandStage.SENT for e in record.history)
        is_last_word = report.meaning == "accepted" and command and "completed" not in mission.awaited_of(command)
        detail = f"a late reply says that it {_LATE.get(report.meaning)}" + f": {report.detail}" * bool(report.detail)
        # Where telemetry can confirm it, only that says what is in effect. A failure may have been half carried out.
        is_done = (report.meaning == "completed" or is_last_word) and not self._effect(record)
        if is_done or (report.meaning == "refused" and attempts == 1):
            self._unknown_since_s.pop(record.id, None)
            settled: Settled = "not in effect" if report.is_bad else "in effect"
            self._ledger.change(record.settled_as(settled, self._commons.clock.now(), detail))

    def note_partners_answer(self, sealed: Sealed) -> None:
        """It may come long after the command was given up, as when the broker was away."""
        record = self._ledger.find(sealed.command_id or 0)
        if not (record and sealed.answer) or record.stage is not CommandStage.UNKNOWN or record.settled:
            return
        is_done, heard = sealed.answer.result == Result.DONE, f"{sealed.answer_heard_by} heard the satellite's answer"
        # Nobody told the satellite to keep a provisional change, so only telemetry can say what became of it.
        if not (is_done and sealed.satellite.mission.command(record.name).provisional):
            self._unknown_since_s.pop(record.id, None)
            settled: Settled = "in effect" if is_done else "not in effect"
            self._ledger.change(
                record.settled_as(settled, self._commons.clock.now(), f"{heard}: {sealed.answer.reason}")
            )

    def settle(self) -> None:
        for record in self._unsettled():
            telemetry, effect = self._telemetry(record.satellite), self._effect(record)
            mission, since_s = telemetry.mission, self._unknown_since_s[record.id]
            if not effect:  # A reload has changed the mission.
                continue
            command = mission.command(record.name)
            shown = effect_shown(mission.commanding, command, effect, record.counter, since_s, telemetry.value_since)
            if shown is None or shown.is_pending:
                continue
            del self._unknown_since_s[record.id]
            now = self._commons.clock.now()
            if shown.wrong:
                detail = f"later telemetry shows that it is not in effect: {shown.wrong}"
                self._ledger.change(record.settled_as("not in effect", now, detail))
            else:
                self._ledger.change(record.settled_as("in effect", now, "later telemetry shows that it is in effect"))

    def _unsettled(self) -> list[CommandRecord]:
        records = list(filter(None, map(self._ledger.find, self._unknown_since_s)))
        self._unknown_since_s = {each.id: self._unknown_since_s[each.id] for each in records}
        return records

    def _forget_those_replaced_by(self, newer: CommandRecord) -> None:
        """Once another command has set the same value, telemetry says nothing more about the earlier one."""
        for record in self._unsettled():
            if record.satellite == newer.satellite and self._effect(record).keys() & self._effect(newer).keys():
                del self._unknown_since_s[record.id]

    def _effect(self, record: CommandRecord) -> dict[str, float]:
        return effect_of(self._telemetry(record.satellite).mission, record)
