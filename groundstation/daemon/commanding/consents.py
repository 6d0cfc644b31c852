"""Holds each command to what people agreed to: its bytes, its address, the plug-in and the hazard."""

import hashlib
from dataclasses import astuple, replace

from groundstation.base.errors import StationError
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.commanding.plugins import Plugins
from groundstation.messages.commands import Check, CheckName, CommandRecord, Consent
from groundstation.messages.runs import Approval
from groundstation.mission.encode.encoder import encode

_PARTS = {"sha256": "its bytes", "address": "its address", "plugin_sha256": "the plug-in", "hazard": "its hazard"}
_MOST_REMEMBERED = 10_000


class Consents:
    """Says whose consent a command still needs, as the station file stands now, and records that consent."""

    def __init__(self, context: DaemonContext, plugins: Plugins) -> None:
        self._context, self._plugins = context, plugins
        self._payloads: dict[tuple[str, str], bytes] = {}
        """A cache of encoded commands. The queue is reviewed every second, and encoding thousands takes that long."""

    def apply(self) -> None:
        """Take up new settings."""
        self._payloads.clear()

    def given_by(self, operator: str, record: CommandRecord) -> Consent:
        """Return an operator's consent to the command as it would go now. Raise if it no longer makes a frame."""
        satellite = self._context.settings.satellite(record.satellite)
        mission, address = satellite.mission, "a wire" if satellite.is_wired else satellite.mission.callsign
        sha256 = hashlib.sha256(mission.commanding.envelope.encode() + b"\0" + self._payload(record)).hexdigest()
        hazard = mission.command(record.name).hazard
        return Consent(operator, sha256, address, self._plugins.sha256(record.satellite), hazard)

    def changes(self, record: CommandRecord) -> str:
        """Describe what has changed since the command's operator agreed to it, or return "" if nothing has."""
        return _changes(record.consent, self.given_by("", record))

    def awaited(self, record: CommandRecord) -> Approval | None:
        """Return the approval that an unsent command waits for, if any."""
        try:
            present = self.given_by("", record)
        except StationError:  # A reload has made it void, and the next review rejects it.
            return None
        changes, needs_two = _changes(record.consent, present), self._needs_second_person(record)
        # A second person's approval covers changed bytes too, but a new hazard takes two people again.
        is_hazard_new = record.consent is None or record.consent.hazard != present.hazard
        needs_first = bool(changes) and (is_hazard_new or not needs_two)
        if not needs_first and not (needs_two and _changes(record.approval, present)):
            return None
        asker = record.consent.operator if record.consent else record.operator
        digest = hashlib.sha256(repr(astuple(present)).encode()).hexdigest()[:16]
        known = str(record.id), record.satellite, asker, record.spelled, record.expires
        return Approval(*known, not needs_first, present.hazard, changes or None, digest)

    def check(self, record: CommandRecord) -> Check | None:
        """Return the check that holds an unsent command until someone approves it."""
        if (awaited := self.awaited(record)) is None:
            return None
        verb = f"`groundstation commands approve {record.id}`"
        if awaited.needs_second_person:
            return Check(CheckName.APPROVAL, False, f"someone else must run {verb}")
        hazard = f", and it is hazardous: {awaited.hazard}" if awaited.hazard else ""
        return Check(
            CheckName.CHANGED, False, f"{awaited.changes} changed after it was given{hazard}; {verb} lets it go"
        )

    def approved(self, record: CommandRecord, operator: str) -> CommandRecord:
        """Return the record with the approval that it waited for."""
        awaited, consent = self.awaited(record), self.given_by(operator, record)
        if not (awaited and awaited.needs_second_person):
            return replace(record, consent=consent, approval=None)
        first, payload_hex = replace(consent, operator=awaited.operator), self._payload(record).hex()
        return replace(record, consent=first, approval=consent, approved_by=operator, approved_hex=payload_hex)

    def _needs_second_person(self, record: CommandRecord) -> bool:
        settings = self._context.settings
        rules, command = settings.file.operators, settings.satellite(record.satellite).mission.command(record.name)
        if not (rules and rules.second_person):
            return False
        return not rules.silence_alone if command.silences else bool(command.hazard)

    def _payload(self, record: CommandRecord) -> bytes:
        key = record.satellite, repr((record.name, record.arguments))
        if key not in self._payloads:
            if len(self._payloads) >= _MOST_REMEMBERED:
                self._payloads.clear()
            mission = self._context.settings.satellite(record.satellite).mission
            command = mission.command(record.name)
            self._payloads[key] = encode(mission.commanding, command, command.check(record.arguments)).data
        return self._payloads[key]


def _changes(consent: Consent | None, present: Consent) -> str:
    if consent is None:
        return "the program's version"  # Only a command that an earlier release queued has no consent on record.
    return " and ".join(what for part, what in _PARTS.items() if getattr(consent, part) != getattr(present, part))
