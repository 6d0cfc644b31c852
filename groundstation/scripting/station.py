"""A typed client of the daemon, for procedures and any other script."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Self, TypeVar

from groundstation.base.errors import StationError, suggestion
from groundstation.base.times import DAY_S, Instant, parse_when, span
from groundstation.messages import requests
from groundstation.messages.commands import CommandRecord
from groundstation.messages.events import SEVERITIES, FlightEvent, at_least, severity_named
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import BeginMail
from groundstation.messages.passes import Booking
from groundstation.messages.procedures import GetEventsHeard, NoteStep, WaitForChange, Wakeup
from groundstation.messages.requests import Answer, Request
from groundstation.messages.runs import Approval
from groundstation.messages.status import SatelliteStatus, Status
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.pacsat.contents import unpacked
from groundstation.scripting import client, mailbox
from groundstation.settings.load import load_settings
from groundstation.settings.locate import find_station_file
from groundstation.settings.model import SatelliteSettings

T = TypeVar("T")
When = str | float | None
"""A time in ISO 8601 or in Unix seconds, or a span back from now such as "6h"."""

_LONGEST_WAIT_S = 300.0

default_satellite: str | None = None
"""The satellite that `procedure run --sat` named, which `connect` uses unless it is given one."""
step_watchers: list[Callable[[Instant, str], None]] = []
"""Functions that are called with each step of a procedure. `procedure run` adds one that prints it."""


class ProcedureStopped(BaseException):
    """The procedure has been stopped. As with Ctrl-C, `except Exception` does not catch this."""


class TimedOut(StationError):
    """What was waited for did not happen in time."""


def connect(station_file: Path | str | None = None, *, satellite: str | None = None) -> "Station":
    """Connect to a running station.

    Without a file, it is found as the CLI finds it. `satellite` chooses one, if the station has several.
    """
    if (path := find_station_file(Path(station_file) if station_file else None)) is None:
        raise StationError("no station file: name one, or set GROUNDSTATION_CONFIG")
    return Station(path, satellite or default_satellite)


class Station:
    """A running station. It acts as the user who runs the script, and every wait is by the station's own clock."""

    def __init__(self, station_file: Path, satellite: str | None) -> None:
        self._path = station_file
        self._satellite_name = satellite
        self._procedure = client.running_procedure()
        self._settings = load_settings(station_file)
        self._request_ids: client.RequestIds | None = None
        self._events_seen: dict[str, int] = {}
        """For each satellite with events, the id of the last that `wait_for_event` is not to return."""
        self._wakeup()
        for each in self._settings.satellites:
            self._pass_over_events(each)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing. Each request has a connection of its own, so there is nothing to close."""

    def once(self, request_id: str) -> Self:
        """Return the station for one named request, as in `station.once("deploy-1").send("deploy")`.

        Repeated under that name within a day, the request does nothing new, and gives the present result.
        """
        named = copy.copy(self)
        named._request_ids = client.RequestIds(request_id)
        return named

    # The present state.

    def status(self) -> Status:
        """Return the station's status, as `status --json` has it."""
        return self._ask(requests.GetStatus())

    def now(self) -> Instant:
        """Return the time by the station's clock, in Unix seconds."""
        return self._wakeup().time

    def value(self, name: str, max_age_s: float = math.inf) -> float | None:
        """Return the newest reading that this station heard itself. It is None if too old, missing or faulty."""
        telemetry = self._satellite_status().telemetry
        known = self._satellite("packets").mission.units
        if name not in telemetry and name not in known:
            raise StationError(f"there is no value {name!r}; {suggestion(name, {*known, *telemetry})}")
        return reading.value if (reading := telemetry.get(name)) and reading.age_s <= max_age_s else None

    def label(self, name: str) -> str | None:
        """Return the mission's label for the newest reading, such as "nominal" for a mode of 2."""
        self.value(name)  # Raises if the name is unknown.
        return reading.label if (reading := self._satellite_status().telemetry.get(name)) else None

    def step(self, text: str) -> None:
        """Add a line to the procedure's record and the pass report. Outside a procedure, do nothing."""
        if self._procedure is not None:
            [step] = self._ask(NoteStep(self._procedure, str(text))).steps
            for watcher in step_watchers:
                watcher(step.time, step.text)

    # Commands.

    def arm(self, minutes: float = 20) -> Status:
        """Allow the station to transmit, for a limited time."""
        status = self._ask(requests.Arm(minutes))
        self.step(f"armed for {minutes:g} minutes")
        return status

    def disarm(self) -> Status:
        """Stop all transmission. This works even in a procedure that is paused or has been stopped."""
        return client.ask(self._path, requests.Disarm(), ids=self._request_ids)

    def queue(
        self,
        name: str,
        arguments: Mapping[str, str | float] | None = None,
        /,
        *,
        accept_hazard: bool = False,
        expires: str | None = None,
        **named: str | float,
    ) -> CommandRecord:
        """Queue a command without waiting. Arguments go by name, or in a dictionary if one is named like an option."""
        steps = [(name, {**(arguments or {}), **named})]
        satellite = self._satellite("commands")
        if (hazard := satellite.mission.command(name).hazard) and not accept_hazard:
            raise StationError(f"{name} is hazardous: {hazard}. Confirm it with accept_hazard=True")
        self._pass_over_events(satellite)
        [record] = self._ask(
            requests.Submit(steps, satellite.name, None, False, expires, accept_hazard, self._procedure)
        )
        self.step(f"command {record.id}, {record.spelled}: queued")
        return record

    def wait_for_command(self, command: CommandRecord | int) -> CommandRecord:
        """Wait for a command to end, and return its record. At the latest, it expires with its pass."""
        number = command if isinstance(command, int) else command.id
        reported: list[str] = []

        def ended() -> CommandRecord | None:
            record = self._ask(requests.GetCommand(number))
            if record.cause and record.is_unsent and record.cause not in (*reported, "its turn"):
                reported.append(record.cause)
                self.step(f"command {number} waits for {record.detail}")
            return record if record.outcome else None

        record = self._wait_until(ended, math.inf, "")
        detail = f" ({record.detail})" if record.detail else ""
        self.step(f"command {number}, {record.spelled}: {record.stage}{detail}")
        return record

    def send(
        self,
        name: str,
        arguments: Mapping[str, str | float] | None = None,
        /,
        *,
        accept_hazard: bool = False,
        expires: str | None = None,
        check: bool = False,
        **named: str | float,
    ) -> CommandRecord:
        """Queue a command and wait for its end. With `check`, anything but success raises `StationError`."""
        given = {**(arguments or {}), **named}
        record = self.wait_for_command(self.queue(name, given, accept_hazard=accept_hazard, expires=expires))
        if check and record.outcome != "succeeded":
            raise StationError(f"command {record.id}, {record.spelled}, ended as {record.stage}: {record.detail}")
        return record

    def cancel(self, command_id: int) -> CommandRecord:
        """Withdraw a command that has not been sent."""
        return self._ask(requests.Cancel(command_id))

    def approve(self, approval_id: int | str) -> Approval:
        """Approve a command or a waiver, as `commands approve` does."""
        return self._ask(requests.Approve(str(approval_id)))

    # Waiting.

    def sleep(self, seconds: float) -> None:
        """Wait by the station's clock. Unlike `time.sleep`, this takes no time in a rehearsal."""
        until_s = self._wakeup().monotonic_s + seconds
        while (left_s := until_s - self._wakeup().monotonic_s) > 0:
            self._wakeup(min(left_s, _LONGEST_WAIT_S))

    def wait_for_value(
        self, name: str, condition: Callable[[float], bool] = lambda _: True, timeout_s: float = 60
    ) -> float:
        """Return the first reading from now on that meets the condition."""
        began_s = self._wakeup().monotonic_s

        def found() -> list[float]:
            value = self.value(name, max_age_s=self._wakeup().monotonic_s - began_s)
            return [value] if value is not None and condition(value) else []

        [value] = self._wait_until(found, timeout_s, f"no such reading of {name} came")
        self.step(f"{name} is {value:g}")
        return value

    def wait_for_event(
        self,
        name: str | None = None,
        timeout_s: float = 60,
        *,
        severity: str = "debug",
        text: str = "",
        stored: bool = False,
    ) -> FlightEvent:
        """Return the next event of this name, of at least this severity, and with this in its text.

        An event counts if this station has heard it since the script connected, last queued a command, or last got one
        from here. So one that came while `send` waited is not missed. One from the past counts only with `stored`.
        """
        satellite = self._satellite("packets")
        names = {packet.name for packet in satellite.mission.packets if packet.event}
        if not names or (name is not None and name not in names):
            hint = suggestion(name or "", names) if names else "its mission describes none"
            raise StationError(f"{satellite.name} has no event {name or ''!r}; {hint}")
        if (least := severity_named(severity)) is None:
            raise StationError(f"no severity {severity!r}; give one of {', '.join(SEVERITIES)}")
        after_id = self._events_seen[satellite.name]

        def found() -> FlightEvent | None:
            nonlocal after_id
            for each in self._ask(GetEventsHeard(satellite.name, after_id)):
                after_id = each.id
                is_like = name in (None, each.name) and each.severity in at_least(least) and text in each.text
                if is_like and (stored or not each.stored):
                    return each
            return None

        event = self._wait_until(found, timeout_s, f"no such event{f' {name}' if name else ''} came")
        self._events_seen[satellite.name] = event.id
        self.step(f"event {event.name}: {event.text}")
        return event

    def _pass_over_events(self, satellite: SatelliteSettings) -> None:
        if any(packet.event for packet in satellite.mission.packets):
            last = client.ask(self._path, GetEventsHeard(satellite.name))
            self._events_seen[satellite.name] = last[-1].id if last else 0

    def wait_for_aos(self, timeout_s: float = 2 * DAY_S, *, next_pass: bool = False) -> Booking:
        """Wait until the satellite has the antenna. A pass in progress counts, unless `next_pass` is set.

        A satellite on a wire is always up, and the answer is a made-up pass that has just begun.
        """
        before = self._satellite_status()
        if before.wired:
            now = self.status().time
            return Booking(before.name, now, now, now + DAY_S, 90, 0, 0, DAY_S, reason="it is on a wire")
        left_out = before.current_pass if next_pass else None

        def risen() -> Booking | None:
            view = self._satellite_status()
            is_new = view.current_pass and not (left_out and view.current_pass.aos < left_out.los)
            return view.current_pass if is_new and view.has_antenna else None

        booking = self._wait_until(
            risen, timeout_s, "no pass began", lambda: 1 if self._satellite_status().current_pass else math.inf
        )
        if next_pass or not before.has_antenna:
            self.step(f"{booking.satellite} is up, for a pass that peaks at {booking.max_elevation_deg:.0f}°")
        return booking

    def wait_for_los(self, timeout_s: float = DAY_S) -> None:
        """Wait until the satellite is not in a pass."""
        self._wait_until(lambda: not self._satellite_status().current_pass, timeout_s, "the pass did not end")

    # Mail.

    def send_mail(self, to: str | Sequence[str], body: str | bytes | Path, title: str = "") -> MailItem:
        """Put a text, some bytes or a file in the outbox."""
        recipients = to.replace(",", " ").split() if isinstance(to, str) else list(to)
        heading = BeginMail(recipients, title, body.name if isinstance(body, Path) else "", self._satellite_name)
        self._wakeup()
        body = body.encode() if isinstance(body, str) else body
        with body.open("rb") if isinstance(body, Path) else BytesIO(body) as file:
            item = mailbox.post(self._path, heading, file, self._request_ids)
        self.step(f"mail {item.id} to {item.destination}: queued")
        return item

    def wait_for_mail(self, mail: MailItem | int, timeout_s: float = math.inf) -> MailItem:
        """Wait until an item is no longer under way, and return it. Its `state` says how it went."""
        number = mail if isinstance(mail, int) else mail.id
        self._wait_until(
            lambda: not mailbox.get_item(self._path, number).is_under_way, timeout_s, f"mail {number} did not finish"
        )
        item = mailbox.get_item(self._path, number)
        self.step(f"mail {number}: {item.state}")
        return item

    def mail(self) -> list[MailItem]:
        """Return the outbox, the inbox and the rest of the satellite's directory."""
        return mailbox.listed(self._path)

    def read_mail(self, mail_id: int) -> bytes:
        """Return an item's body, with any compression undone."""
        with mailbox.open_body(self._path, mail_id) as (_, header, body):
            return b"".join(unpacked(header, body))

    # History.

    def history(self, name: str, since: When = None, until: When = None) -> list[tuple[Instant, float | None]]:
        """Return each time and reading of one value in the archive, live or recorded on board."""
        self.value(name)  # Raises if the name is unknown.
        with mailbox.open_archive(self._path) as archive:
            samples = archive.samples.between(self._satellite("packets").name, *self._window(since, until))
            return [(each.time, each.values[name]) for each in samples if name in each.values]

    def events(self, since: When = None, until: When = None) -> list[FlightEvent]:
        """Return the satellite's events in the archive, in order of their own times."""
        with mailbox.open_archive(self._path) as archive:
            return list(archive.samples.events(self._satellite(None).name, *self._window(since, until), SEVERITIES))

    def frames(self, since: When = None, until: When = None) -> list[FiledFrame]:
        """Return the satellite's frames in the archive."""
        with mailbox.open_archive(self._path) as archive:
            frames = archive.frames.between(*self._window(since, until), self._satellite(None).name)
            return [FiledFrame(each.data, each.time) for each in frames]

    def commands(self, last: int | None = None) -> list[CommandRecord]:
        """Return the commands in the archive, or only the `last` newest."""
        with mailbox.open_archive(self._path) as archive:
            return archive.commands.newest(last)

    def _window(self, since: When, until: When) -> tuple[Instant, Instant]:
        now = self.now()
        start, end = (parse_when(each, now, ago=True) if isinstance(each, str) else each for each in (since, until))
        return -math.inf if start is None else start, math.inf if end is None else end

    def _satellite(self, needs: str | None) -> SatelliteSettings:
        """Return the satellite that was chosen, or else the only one, or the only one with commands."""
        commanded = [each for each in self._settings.satellites if each.mission.commands]
        if self._satellite_name is None and len(commanded) != 1 and len(self._settings.satellites) > 1:
            raise StationError("the station has several satellites; choose one with connect(satellite=NAME)")
        return self._settings.satellite(self._satellite_name or (commanded[0].name if commanded else None), needs=needs)

    def _satellite_status(self) -> SatelliteStatus:
        name = self._satellite(None).name
        if view := next((each for each in self.status().satellites if each.name == name), None):
            return view
        raise StationError(f"the daemon does not fly {name}; run `groundstation reload`")

    def _ask(self, request: Request[Answer]) -> Answer:
        if self._procedure is not None:
            self._wakeup()
        return client.ask(self._path, request, ids=None if request.is_transient else self._request_ids)

    def _wakeup(self, seconds: float = 0, after: int | None = None) -> Wakeup:
        """Wait up to `seconds` for a change in the daemon, and return its clocks.

        This blocks while the procedure is paused, and raises `ProcedureStopped` once it has ended.
        """
        while True:
            found = client.ask(self._path, WaitForChange(seconds, after, self._procedure), 15 + 10 * seconds)
            if self._procedure is not None and (found.procedure is None or found.procedure.ended is not None):
                raise ProcedureStopped(found.procedure.detail if found.procedure else "the daemon no longer knows it")
            if found.procedure is None or found.procedure.state != "paused":
                return found
            seconds, after = _LONGEST_WAIT_S, found.count

    def _wait_until(
        self,
        probe: Callable[[], T | None],
        timeout_s: float,
        failure: str,
        poll_interval_s: Callable[[], float] = lambda: math.inf,
    ) -> T:
        """Call `probe` at each change in the daemon, and return its first true result, or raise `TimedOut`."""
        wakeup = self._wakeup()
        deadline_s = wakeup.monotonic_s + timeout_s
        while not (found := probe()):
            if (left_s := deadline_s - wakeup.monotonic_s) <= 0:
                raise TimedOut(f"{failure} within {span(timeout_s)}")
            wakeup = self._wakeup(min(left_s, _LONGEST_WAIT_S, poll_interval_s()), wakeup.count)
        return found
