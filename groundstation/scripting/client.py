"""The client of the daemon's control socket. It sends one request and returns the typed reply."""

import json
import os
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

from groundstation.base import unix_socket
from groundstation.base.errors import StationError, cause
from groundstation.base.serialise import from_plain, members
from groundstation.messages.requests import Answer, Request
from groundstation.settings.locate import state_dir_of

PROCEDURE_VARIABLE = "GROUNDSTATION_PROCEDURE"
_RETRY_FOR_S = 5.0


class NotRunning(StationError):
    """No daemon answers on the control socket."""


class NoAnswer(StationError):
    """The daemon was reached, but its reply did not come. It may have done what was asked."""


def running_procedure() -> int | None:
    """Return the id of the procedure that this process is part of, if any. Programs that a script starts inherit it."""
    number = os.environ.get(PROCEDURE_VARIABLE, "")
    return int(number) if number.isdecimal() else None


class RequestIds:
    """The ids of the requests that make up one action, such as the parts of a mail.

    The daemon does each id once. So an action that is repeated under the same name does nothing new.
    """

    def __init__(self, name: str | None = None) -> None:
        self.name = name or os.urandom(8).hex()
        self.was_repeat = False
        """Whether the daemon had already done the last request."""
        self._count = 0

    def next(self) -> str:
        self._count += 1
        return self.name if self._count == 1 else f"{self.name}/{self._count}"


def ask(
    station_file: Path, request: Request[Answer], timeout_s: float | None = 15.0, ids: RequestIds | None = None
) -> Answer:
    """Send one request and return its reply. If it changes something and the reply is lost, it is sent again."""
    fields = {"action": request.action, **members(request)}
    if request.role == "observer":
        reply = _exchange(station_file, fields, timeout_s)
    else:
        ids = ids or RequestIds()
        reply = _exchange_with_retries(station_file, fields, timeout_s, ids.next(), ids.name)
        ids.was_repeat = reply.get("is_repeat", False)
    answer: Answer = from_plain(reply_type(type(request)), _result(reply))
    return answer


@contextmanager
def asking(station_file: Path, request: Request[Answer], timeout_s: float | None = 15.0) -> Iterator[Answer]:
    """Send one request, and keep its connection open during the `with` block. A forked child does not inherit it."""
    with _connected(station_file, timeout_s) as connection:
        os.register_at_fork(after_in_child=connection.close)
        reply = _send(connection, {"action": request.action, **members(request)})
        yield from_plain(reply_type(type(request)), _result(reply))


def ask_json(station_file: Path, fields: Mapping[str, object]) -> Any:
    """Pass on a request that is JSON already, with any id that it has. The daemon checks it."""
    return _result(_exchange(station_file, fields, 15.0))


@contextmanager
def _connected(station_file: Path, timeout_s: float | None) -> Iterator[socket.socket]:
    state_dir = state_dir_of(station_file)
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout_s)
        try:
            with unix_socket.address(state_dir) as address:
                connection.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            raise NotRunning(
                f"no daemon answers in {state_dir}, the state folder of {station_file}.\n"
                "Start one with `groundstation run`; or, if you changed state_dir under a running one, change it back."
            ) from None
        except OSError as error:
            raise StationError(
                f"cannot reach the daemon in {state_dir}: {cause(error)}; are you in its group?"
            ) from None
        yield connection


def _exchange_with_retries(
    station_file: Path, fields: Mapping[str, object], timeout_s: float | None, request_id: str, name: str
) -> dict[str, Any]:
    """Send a request under an id, and retry for a few seconds if the connection breaks before the reply."""
    give_up_s = None
    while True:
        try:
            reply = _exchange(station_file, {**fields, "request_id": request_id}, timeout_s)
        except (NoAnswer, NotRunning) as error:
            if give_up_s is None and isinstance(error, NotRunning):
                raise
            give_up_s = give_up_s or time.monotonic() + _RETRY_FOR_S
            if time.monotonic() > give_up_s or isinstance(error.__cause__, TimeoutError):
                raise NoAnswer(
                    f"the daemon gave no answer, and may have done this. Repeat it with the request id {name} "
                    f"(--request-id {name}), and it is done only once"
                ) from None
            time.sleep(0.2)
            continue
        # A daemon of an earlier release, still running after an upgrade, knows no ids.
        is_id_unknown = ": request_id: " in reply.get("error", "")
        return _exchange(station_file, fields, timeout_s) if is_id_unknown else reply


def _exchange(station_file: Path, fields: Mapping[str, object], timeout_s: float | None) -> dict[str, Any]:
    with _connected(station_file, timeout_s) as connection:
        return _send(connection, fields)


def _send(connection: socket.socket, fields: Mapping[str, object]) -> dict[str, Any]:
    # Keys that are None are left out, so that an older daemon, which may not know them, still answers.
    given = {key: value for key, value in fields.items() if value is not None}
    try:
        connection.sendall(json.dumps(given).encode() + b"\n")
        with connection.makefile("rb") as stream:
            reply: dict[str, Any] = json.loads(stream.readline())
    except (OSError, ValueError) as error:
        raise NoAnswer("the daemon gave no answer") from error
    return reply


def _result(reply: Mapping[str, Any]) -> Any:
    if "error" in reply:
        raise StationError(reply["error"])
    return reply["result"]


def reply_type(kind: type[Request[Any]]) -> Any:
    """Return the type of a request's reply: `Status` for `class Arm(Request[Status])`."""
    [base] = vars(kind)["__orig_bases__"]
    return get_args(base)[0]
