"""Puts one request to the daemon over its control socket, and gives the typed reply."""

import json
import socket
from pathlib import Path
from typing import Any, get_args

from groundstation import unix_socket
from groundstation.errors import StationError, cause
from groundstation.messages.requests import Answer, Request
from groundstation.serialise import from_plain, members
from groundstation.settings.locate import state_dir_of


class NotRunning(StationError):
    """No daemon answers on the control socket."""


def ask(station_file: Path, request: Request[Answer], timeout_s: float | None = 15.0) -> Answer:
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
        try:
            connection.sendall(json.dumps({"action": request.action, **members(request)}).encode() + b"\n")
            with connection.makefile("rb") as stream:
                reply = json.loads(stream.readline())
        except (OSError, ValueError):
            raise StationError(
                "the daemon gave no answer; check `status` and `commands list` before you repeat this"
            ) from None
    if "error" in reply:
        raise StationError(reply["error"])
    answer: Answer = from_plain(reply_type(type(request)), reply["result"])
    return answer


def reply_type(kind: type[Request[Any]]) -> Any:
    """What stands between the brackets in `class Arm(Request[Status])`."""
    [base] = vars(kind)["__orig_bases__"]
    return get_args(base)[0]
