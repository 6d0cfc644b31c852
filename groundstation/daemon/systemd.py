"""Readiness and the watchdog, by systemd's notification socket."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
            notifier.setblocking(False)
            notifier.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


async def feed_watchdog(is_healthy: Callable[[], bool]) -> None:
    interval_s = int(os.environ["WATCHDOG_USEC"]) / 3e6
    while True:
        if is_healthy():
            notify_systemd("WATCHDOG=1")
        await asyncio.sleep(interval_s)
