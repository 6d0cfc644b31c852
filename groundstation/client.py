"""Puts one request to the daemon over its control socket, and gives the typed reply."""

import json
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, get_args

from groundstation import unix_socket
from groundstation.errors import StationError, cause
from groundstation.messages.requests import Answer, Request
from groundstation.serialise import from_plain, members
from groundstation.settings.locate import state_dir_of

PROCEDURE_VARIABLE = "GROUNDSTATION_PROCEDURE"


class NotRunning(StationError):
    """No daemon answers on the control socket."""


def running_procedure() -> int | None:
    """The one that this process is part of. Programs that a script starts inherit it."""
    number = os.environ.get(PROCEDURE_VARIABLE, "")
    return int(number) if number.isdecimal() else None


def ask(station_file: Path, request: Request[Answer], timeout_s: float | None = 15.0) -> Answer:
    with asking(station_file, request, timeout_s) as answer:
        return answer


@contextmanager
def asking(station_file: Path, request: Request[Answer], timeout_s: float | None = 15.0) -> Iterator[Answer]:
    """Keeps the connection open meanwhile."""
    with _connected(station_file, timeout_s) as connection:
        yield from_plain(
            reply_type(type(request)), _exchange(connection, {"action": request.action, **members(request)})
        )


def ask_plainly(station_file: Path, fields: Mapping[str, object]) -> Any:
    """For passing on a request that is JSON already. The daemon checks it."""
    with _connected(station_file, 15.0) as connection:
        return _exchange(connection, fields)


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


def _exchange(connection: socket.socket, fields: Mapping[str, object]) -> Any:
    # A key that says nothing is left out, so that a daemon from before that key still answers.
    given = {key: value for key, value in fields.items() if value is not None}
    try:
        connection.sendall(json.dumps(given).encode() + b"\n")
        with connection.makefile("rb") as stream:
            reply = json.loads(stream.readline())
    except (OSError, ValueError):
        raise StationError(
            "the daemon gave no answer; check `status` and `commands list` before you repeat this"
        ) from None
    if "error" in reply:
        raise StationError(reply["error"])
    return reply["result"]


def reply_type(kind: type[Request[Any]]) -> Any:
    """What stands between the brackets in `class Arm(Request[Status])`."""
    [base] = vars(kind)["__orig_bases__"]
    return get_args(base)[0]
