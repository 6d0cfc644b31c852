"""aiomqtt's client, with what a daemon that reconnects for months needs added to it.

aiomqtt 2 drops the reason in a PUBACK, misses a hang-up during the login, leaves the socket open after a failed or
cancelled login, and always disconnects politely, which cancels the will. Mending that takes two of its private names,
both used only here: the method `_on_publish`, and `_client`, the paho client inside it.
"""

import asyncio
import logging
import math
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from groundstation.base.errors import cause

# Whatever aiomqtt would log, some of it with a traceback, reaches the operator as the reason why the link is down.
_SILENT = logging.getLogger(__name__)
_SILENT.disabled = True


class MqttClient(aiomqtt.Client):
    """A client for one connection, used through `open` and `close`. Its caller must limit each wait in time."""

    def __init__(
        self,
        on_open: Callable[[], None],
        on_message: Callable[[str, bytes], None],
        on_lost: Callable[[str], None],
        **options: Any,
    ) -> None:
        class Unbuffered(asyncio.Queue[aiomqtt.Message]):
            """Hands each message on as it is read, so that a flood waits at the broker and not in our memory."""

            def put_nowait(self, message: aiomqtt.Message) -> None:
                on_message(message.topic.value, bytes(message.payload))

        # aiomqtt's time-outs use `asyncio.wait_for`, which can swallow a cancellation on Python 3.11.
        super().__init__(
            timeout=math.inf, max_concurrent_outgoing_calls=1, queue_type=Unbuffered, logger=_SILENT, **options
        )
        self.denial: str | None = None
        """Why the broker denied the last message, or None if it did not. Calls run one at a time to keep this true."""
        self._report_open, self._report_lost = on_open, on_lost
        self._is_open = self._is_closed = False
        self._event_loop = loop = asyncio.get_running_loop()
        self._junk_watch = loop.create_task(self._watch_for_junk())
        start_reading: Any = self._client.on_socket_open

        def on_socket_open(*arguments: Any) -> None:  # This runs in the thread that connects.
            start_reading(*arguments)
            loop.call_soon_threadsafe(self._opened)

        def on_socket_register_write(*_: Any) -> None:
            loop.call_soon_threadsafe(self._write)

        self._client.on_socket_open = on_socket_open
        self._client.on_socket_register_write = on_socket_register_write
        self._client.on_disconnect = lambda _client, _data, _flags, reason, _properties: on_lost(str(reason))

    async def open(self) -> None:
        """Connect and log in. Raise `OSError` if the socket does not open, and `MqttCodeError` for a refused login."""
        try:
            await self.__aenter__()
        except aiomqtt.MqttError as error:
            if isinstance(error.__context__, OSError):
                raise error.__context__ from None
            raise

    def close(self, *, is_orderly: bool = False) -> None:
        """Close the socket now or, if a thread is still opening it, as soon as it is open."""
        self._is_closed = True
        self._junk_watch.cancel()
        connection = self._client.socket()
        if self._is_open and isinstance(connection, socket.socket):
            if not is_orderly:
                # The DISCONNECT below then cannot be written, so the broker publishes the will.
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
            self._client.disconnect()
            self._client.loop_write()

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self.denial = str(reason_code) if reason_code.is_failure else None
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _opened(self) -> None:
        self._is_open = True
        if self._is_closed:
            self.close()
        elif self._client.socket():
            self._report_open()

    def _write(self) -> None:
        """Write what is queued. aiomqtt's own way raises in the event loop if the socket has closed meanwhile."""
        self._client.loop_write()
        if (connection := self._client.socket()) and self._client.want_write():
            self._event_loop.add_writer(connection.fileno(), self._client.loop_write)

    async def _watch_for_junk(self) -> None:
        """Report bytes that are no MQTT. aiomqtt passes on what its parser raised only to a reader of `messages`."""
        try:
            await anext(self.messages)
        except aiomqtt.MqttError as error:
            self._report_lost(f"its answer makes no sense: {cause(error.__cause__ or error)}")
            self.close()
