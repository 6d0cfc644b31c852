"""A typed client of the daemon, for procedures and any other script."""

import math
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Self, TypeVar

from groundstation import client
from groundstation.errors import StationError, suggestion
from groundstation.messages import requests
from groundstation.messages.commands import CommandRecord
from groundstation.messages.mail import MailItem
from groundstation.messages.mail_requests import BeginMail
from groundstation.messages.passes import Booking
from groundstation.messages.procedures import AwaitTidings, NoteStep, Tidings
from groundstation.messages.requests import Answer, Request
from groundstation.messages.runs import Approval
from groundstation.messages.status import SatelliteStatus, Status
from groundstation.protocol.frame_files import FiledFrame
from groundstation.protocol.pacsat.contents import unpacked
from groundstation.scripting import mailbox
from groundstation.settings.load import SatelliteSettings, load_settings
from groundstation.settings.locate import find_station_file
from groundstation.times import DAY_S, Instant, parse_when, span

T = TypeVar("T")
When = str | float | None
"""A time in ISO 8601 or in Unix seconds, or a span back from now such as "6h"."""

_LONGEST_WAIT_S = 300.0

usual_satellite: str | None = None
"""The one that a procedure's runner was told to fly."""
step_watchers: list[Callable[[Instant, str], None]] = []
"""Each is told of a procedure's steps. Its runner prints them."""


class ProcedureStopped(BaseException):
    """The procedure has been stopped. As with Ctrl-C, `except Exception` does not catch this."""


class TimedOut(StationError):
    """What was waited for did not happen in time."""


def connect(station_file: Path | str | None = None, *, satellite: str | None = None) -> "Station":
    """Without a file, it is found as the CLI finds it. `satellite` chooses one, if the station has several."""
    if (path := find_station_file(Path(station_file) if station_file else None)) is None:
        raise StationError("no station file: name one, or set GROUNDSTATION_CONFIG")
    return Station(path, satellite or usual_satellite)


class Station:
    """A running station. It acts as the user who runs the script, and every wait is by the station's own clock."""

    def __init__(self, station_file: Path, satellite: str | None) -> None:
        self._path, self._chosen, self._procedure = station_file, satellite, client.running_procedure()
        self._settings = load_settings(station_file)
        self._tidings()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Each request has a connection of its own, so there is nothing to close."""

    # How things stand.

    def status(self) -> Status:
        return self._ask(requests.GetStatus())

    def now(self) -> Instant:
        return self._tidings().time

    def value(self, name: str, max_age_s: float = math.inf) -> float | None:
        """The newest that this station heard itself. None if there is none so fresh, or the sensor is faulty."""
        telemetry, known = self._view().telemetry, self._satellite("packets").mission.units
        if name not in telemetry and name not in known:
            raise StationError(f"there is no value {name!r}; {suggestion(name, {*known, *telemetry})}")
        return held.value if (held := telemetry.get(name)) and held.age_s <= max_age_s else None

    def label(self, name: str) -> str | None:
        """What the mission calls the newest reading, such as "nominal" for a mode of 2."""
        self.value(name)
        return held.label if (held := self._view().telemetry.get(name)) else None

    def step(self, text: str) -> None:
        """In a procedure, puts a line into its record and the pass report."""
        if self._procedure is not None:
            [step] = self._ask(NoteStep(self._procedure, str(text))).steps
            for watcher in step_watchers:
                watcher(step.time, step.text)

    # Commands.

    def arm(self, minutes: float = 20) -> Status:
        status = self._ask(requests.Arm(minutes))
        self.step(f"armed for {minutes:g} minutes")
        return status

    def disarm(self) -> Status:
        """This works even in a procedure that is paused or has been stopped."""
        return client.ask(self._path, requests.Disarm())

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
        """Does not wait. Arguments go by name, or in a dictionary if one is named like an option here."""
        steps, satellite = [(name, {**(arguments or {}), **named})], self._satellite("commands")
        if (hazard := satellite.mission.command(name).hazard) and not accept_hazard:
            raise StationError(f"{name} is hazardous: {hazard}. Confirm it with accept_hazard=True")
        [record] = self._ask(
            requests.Submit(steps, satellite.name, None, False, expires, accept_hazard, self._procedure)
        )
        self.step(f"command {record.id}, {record.spelled}: queued")
        return record

    def wait_for_command(self, command: CommandRecord | int) -> CommandRecord:
        """Every command ends: at the latest, it expires with its pass."""
        number, told = command if isinstance(command, int) else command.id, list[str | None]()

        def ended() -> CommandRecord | None:
            record = self._ask(requests.GetCommand(number))
            if record.cause and record.is_unsent and record.cause not in (*told, "its turn"):
                told.append(record.cause)
                self.step(f"command {number} waits for {record.detail}")
            return record if record.outcome else None

        record = self._until(ended, math.inf, "")
        self.step(f"command {number}, {record.spelled}: {record.stage}" + f" ({record.detail})" * bool(record.detail))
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
        """Queues a command and waits for its end. With `check`, anything but success raises `StationError`."""
        given = {**(arguments or {}), **named}
        record = self.wait_for_command(self.queue(name, given, accept_hazard=accept_hazard, expires=expires))
        if check and record.outcome != "succeeded":
            raise StationError(f"command {record.id}, {record.spelled}, ended as {record.stage}: {record.detail}")
        return record

    def cancel(self, command_id: int) -> CommandRecord:
        return self._ask(requests.Cancel(command_id))

    def approve(self, approval_id: int | str) -> Approval:
        return self._ask(requests.Approve(str(approval_id)))

    # Waiting.

    def sleep(self, seconds: float) -> None:
        """Unlike `time.sleep`, this takes no time in a rehearsal."""
        until_s = self._tidings().monotonic_s + seconds
        while (left_s := until_s - self._tidings().monotonic_s) > 0:
            self._tidings(min(left_s, _LONGEST_WAIT_S))

    def wait_for_value(
        self, name: str, condition: Callable[[float], bool] = lambda _: True, timeout_s: float = 60
    ) -> float:
        """The first reading from now on that meets the condition."""
        began_s = self._tidings().monotonic_s

        def found() -> list[float]:
            value = self.value(name, max_age_s=self._tidings().monotonic_s - began_s)
            return [value] if value is not None and condition(value) else []

        [value] = self._until(found, timeout_s, f"no such reading of {name} came")
        self.step(f"{name} is {value:g}")
        return value

    def wait_for_aos(self, timeout_s: float = 2 * DAY_S, *, next_pass: bool = False) -> Booking:
        """Until the satellite has the antenna. A pass in progress counts, unless `next_pass` is set."""
        before = self._view()
        left_out = before.current_pass if next_pass else None

        def risen() -> Booking | None:
            view = self._view()
            is_new = view.current_pass and not (left_out and view.current_pass.aos < left_out.los)
            return view.current_pass if is_new and view.has_antenna else None

        booking = self._until(risen, timeout_s, "no pass began", lambda: 1 if self._view().current_pass else math.inf)
        if next_pass or not before.has_antenna:
            self.step(f"{booking.satellite} is up, for a pass that peaks at {booking.max_elevation_deg:.0f}°")
        return booking

    def wait_for_los(self, timeout_s: float = DAY_S) -> None:
        self._until(lambda: not self._view().current_pass, timeout_s, "the pass did not end")

    # Mail.

    def send_mail(self, to: str | Sequence[str], body: str | bytes | Path, title: str = "") -> MailItem:
        """Puts a text, some bytes or a file in the outbox."""
        recipients = to.replace(",", " ").split() if isinstance(to, str) else list(to)
        heading = BeginMail(recipients, title, body.name if isinstance(body, Path) else "", self._chosen)
        self._tidings()
        with (
            body.open("rb")
            if isinstance(body, Path)
            else BytesIO(body.encode() if isinstance(body, str) else body) as file
        ):
            item = mailbox.post(self._path, heading, file)
        self.step(f"mail {item.id} to {item.destination}: queued")
        return item

    def wait_for_mail(self, mail: MailItem | int, timeout_s: float = math.inf) -> MailItem:
        """Until it is no longer under way. Its `state` says how it went."""
        number = mail if isinstance(mail, int) else mail.id
        self._until(
            lambda: not mailbox.present(self._path, number).is_under_way, timeout_s, f"mail {number} did not finish"
        )
        item = mailbox.present(self._path, number)
        self.step(f"mail {number}: {item.state}")
        return item

    def mail(self) -> list[MailItem]:
        return mailbox.listed(self._path)

    def read_mail(self, mail_id: int) -> bytes:
        with mailbox.opened(self._path, mail_id) as (_, header, body):
            return b"".join(unpacked(header, body))

    # History.

    def history(self, name: str, since: When = None, until: When = None) -> list[tuple[Instant, float | None]]:
        """Each time and value in the archive, live or recorded on board."""
        self.value(name)
        with mailbox.opened_archive(self._path) as archive:
            samples = archive.samples.between(self._satellite("packets").name, *self._window(since, until))
            return [(each.time, each.values[name]) for each in samples if name in each.values]

    def frames(self, since: When = None, until: When = None) -> list[FiledFrame]:
        with mailbox.opened_archive(self._path) as archive:
            frames = archive.frames.between(*self._window(since, until), self._satellite(None).name)
            return [FiledFrame(each.data, each.time) for each in frames]

    def commands(self, last: int | None = None) -> list[CommandRecord]:
        with mailbox.opened_archive(self._path) as archive:
            return archive.commands.newest(last)

    def _window(self, since: When, until: When) -> tuple[Instant, Instant]:
        now = self.now()
        start, end = (parse_when(each, now, ago=True) if isinstance(each, str) else each for each in (since, until))
        return -math.inf if start is None else start, math.inf if end is None else end

    def _satellite(self, needs: str | None) -> SatelliteSettings:
        """The one that was chosen; or the only one, or the only one with commands."""
        commanded = [each for each in self._settings.satellites if each.mission.commands]
        if self._chosen is None and len(commanded) != 1 and len(self._settings.satellites) > 1:
            raise StationError("the station has several satellites; choose one with connect(satellite=NAME)")
        return self._settings.satellite(self._chosen or (commanded[0].name if commanded else None), needs=needs)

    def _view(self) -> SatelliteStatus:
        name = self._satellite(None).name
        if view := next((each for each in self.status().satellites if each.name == name), None):
            return view
        raise StationError(f"the daemon does not fly {name}; run `groundstation reload`")

    def _ask(self, request: Request[Answer]) -> Answer:
        if self._procedure is not None:
            self._tidings()
        return client.ask(self._path, request)

    def _tidings(self, seconds: float = 0, after: int | None = None) -> Tidings:
        """This is where a procedure stands still while it is paused."""
        while True:
            found = client.ask(self._path, AwaitTidings(seconds, after, self._procedure), 15 + 10 * seconds)
            if self._procedure is not None and (found.procedure is None or found.procedure.ended is not None):
                raise ProcedureStopped(found.procedure.detail if found.procedure else "the daemon no longer knows it")
            if found.procedure is None or found.procedure.state != "paused":
                return found
            seconds, after = _LONGEST_WAIT_S, found.count

    def _until(
        self,
        probe: Callable[[], T | None],
        timeout_s: float,
        failure: str,
        look_again_s: Callable[[], float] = lambda: math.inf,
    ) -> T:
        tidings = self._tidings()
        deadline_s = tidings.monotonic_s + timeout_s
        while not (found := probe()):
            if (left_s := deadline_s - tidings.monotonic_s) <= 0:
                raise TimedOut(f"{failure} within {span(timeout_s)}")
            tidings = self._tidings(min(left_s, _LONGEST_WAIT_S, look_again_s()), tidings.count)
        return found
