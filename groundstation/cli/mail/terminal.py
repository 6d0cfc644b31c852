"""`connect`: a plain terminal over AX.25."""

import os
import select
import sys
import time
from contextlib import suppress
from typing import Annotated, Literal

import typer

from groundstation.base.errors import StationError
from groundstation.base.text import printable
from groundstation.cli.context import Sat, ask, number_option
from groundstation.cli.output import note
from groundstation.messages.mail_requests import MAX_PART_BYTES, OpenTerminal, TerminalState, UseTerminal


def connect(
    callsign: str,
    satellite: Sat = None,
    local: Annotated[bool, typer.Option("--local", help="It is on the ground, so no pass is needed.")] = False,
    baud: Annotated[float, number_option(help="With --local: the channel's rate.", low=50, high=1e7)] = 1200,
    channel: Annotated[str | None, typer.Option(help="With --local, if the station has several.")] = None,
    listen: Annotated[bool, typer.Option("--listen", help="Wait for it to call us.")] = False,
    version_2_0: Annotated[bool, typer.Option("--v20", help="Do not try AX.25 2.2 first.")] = False,
    linger: Annotated[float, number_option(help="Seconds of silence to wait for after the input ends.", low=0)] = 5,
) -> None:
    """Connect to a station. Standard input goes to it, and its reply to standard output."""
    state = ask(OpenTerminal(callsign, satellite, baud if local else None, channel, listen, not version_2_0))
    note(f"Waiting for {callsign.upper()}." if listen else f"Calling {callsign.upper()}.")
    try:
        state, is_input_left = _relay(state, linger)
    except BaseException:
        with suppress(StationError):
            ask(UseTerminal(state.id, then="abort"), timeout_s=2)
        raise
    if state.unacknowledged_bytes or is_input_left or state.problem:
        lost = f"; {state.unacknowledged_bytes} bytes were not acknowledged" if state.unacknowledged_bytes else ""
        raise StationError((state.problem or "the other station closed the connection before all was sent") + lost)
    note("Disconnected.")


def _relay(state: TerminalState, linger_s: float) -> tuple[TerminalState, bool]:
    """Pass bytes both ways until the connection ends. Return its last state, and whether any input was not sent."""
    is_input_over = was_connected = False
    active_s = time.monotonic()
    while state.phase != "ended":
        data: bytes | None = b""
        if not is_input_over and state.unacknowledged_bytes < MAX_PART_BYTES:
            is_input_over = (data := _read_input()) is None
        if data or state.hex or state.unacknowledged_bytes or state.phase != "connected":
            active_s = time.monotonic()
        is_done = (
            is_input_over and state.phase == "connected" and not state.hex and time.monotonic() - active_s >= linger_s
        )
        then: Literal["stay", "close"] = "close" if is_done else "stay"
        state = ask(UseTerminal(state.id, (data or b"").hex(), then))
        if state.phase == "connected" and not was_connected:
            was_connected = True
            note("Connected.")
        _show(bytes.fromhex(state.hex))
    return state, not is_input_over and not sys.stdin.isatty() and bool(_read_input())


def _read_input() -> bytes | None:
    """Return what is waiting on standard input, or None at its end. Typed lines end in CR, as a BBS expects."""
    if not select.select([sys.stdin], [], [], 0)[0]:
        return b""
    data = os.read(sys.stdin.fileno(), MAX_PART_BYTES)
    return (data.replace(b"\n", b"\r") if sys.stdin.isatty() else data) or None


def _show(data: bytes) -> None:
    """Print received bytes: unchanged to a pipe, and with control characters made harmless on a terminal."""
    if sys.stdout.isatty():
        lines = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n").expandtabs().split("\n")
        data = "\n".join(map(printable, lines)).encode()
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
