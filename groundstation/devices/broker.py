"""A connection to the MQTT broker that knows whether each message was taken.

Under MQTT 3.1.1 a broker acknowledges a message that its access list denies, and drops it. MQTT 5 gives a reason
with each acknowledgement, so that is tried first. This drives paho's client from the event loop, without a thread.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from groundstation.devices.link import Denied, LinkError
from groundstation.errors import StationError, cause
from groundstation.messages.published import Message
from groundstation.messages.status import DeviceNote
from groundstation.settings.keys import secret
from groundstation.settings.load import Settings
from groundstation.settings.sections import MqttSection

TIMEOUT_S = 5.0
_KEEPALIVE_S = 15
_ECHO_S = 3.0
CANNOT_TELL = DeviceNote(
    "it speaks only MQTT 3.1.1 and does not let us read, so a message that it drops goes unnoticed",
    "let the station read its own topics",
)
_LOGIN = 0
"""Stands for the login among the ids of the packets that await an answer."""


class BrokerClient:
    """One connection. It does not reconnect: a reused client resends out of order."""

    def __init__(self, identifier: str, version: MQTTProtocolVersion) -> None:
        self.gives_reasons = version is MQTTProtocolVersion.MQTTv5
        self.on_message: Callable[[str, bytes], None] = lambda _topic, _payload: None
        self.paho = paho.Client(CallbackAPIVersion.VERSION2, identifier, protocol=version, reconnect_on_failure=False)
        self.paho.connect_timeout = TIMEOUT_S
        self.paho.on_connect = lambda _client, _data, _flags, reason, _more: self._settle(_LOGIN, reason)
        self.paho.on_publish = lambda _client, _data, number, reason, _more: self._settle(number, reason)
        self.paho.on_subscribe = lambda _client, _data, number, reasons, _more: self._settle(number, reasons[0])
        self.paho.on_message = lambda _client, _data, message: self._take(message)
        self.paho.on_disconnect = lambda _client, _data, _flags, reason, _more: self._fail(reason)
        self._loop = asyncio.get_running_loop()
        self._awaited: dict[int, asyncio.Future[ReasonCode | None]] = {}
        self._echoes: dict[tuple[str, bytes], asyncio.Event] = {}
        self._problem: str | None = None
        self._socket: Any = None
        self._tick: asyncio.TimerHandle | None = None

    async def log_in(self, host: str, port: int) -> ReasonCode:
        # Looking up a name, connecting and the TLS handshake all block.
        opening = self._loop.run_in_executor(None, self.paho.connect, host, port, _KEEPALIVE_S)
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:
            opening.add_done_callback(self._close_late)
            raise
        self._socket = self.paho.socket()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.on_socket_close = lambda *_: self._stop_watching()
        self._loop.add_reader(self._socket, self._read)
        self._keep_alive()
        return await self._answer(_LOGIN)

    async def publish(self, message: Message) -> None:
        """Returns once the broker has taken it."""
        self._check()
        reason = await self._answer(self.paho.publish(message.topic, message.payload, 1, message.retain).mid)
        if reason.is_failure:
            raise Denied(f"the broker denies {message.topic} ({reason})")

    async def publish_and_hear(self, message: Message) -> bool:
        """For a broker that gives no reasons. False if it will not let us listen, so that there is no telling."""
        heard = self._echoes[message.topic, message.payload.encode()] = asyncio.Event()
        try:
            may_listen = await self.subscribe(message.topic)
            await self.publish(message)
            if may_listen:
                with suppress(TimeoutError):
                    await asyncio.wait_for(heard.wait(), _ECHO_S)
                self.paho.unsubscribe(message.topic)
                self._write()
                if not heard.is_set():
                    raise Denied(f"the broker does not pass on {message.topic}, or does not let us read it back")
            return may_listen
        finally:
            self._echoes.clear()

    async def subscribe(self, topic: str) -> bool:
        self._check()
        _, number = self.paho.subscribe(topic, qos=1)
        return number is not None and not (await self._answer(number)).is_failure

    async def until_lost(self) -> None:
        """For a client that only listens. It ends by raising."""
        while True:
            self._check()
            await asyncio.sleep(0.2)

    def close(self, *, is_orderly: bool = False) -> None:
        """The broker publishes the will unless the end is orderly."""
        if is_orderly and self._socket:
            self.paho.disconnect()
        self._stop_watching()
        if connection := self.paho.socket():
            connection.close()

    def _close_late(self, opening: asyncio.Future[Any]) -> None:
        opening.exception()  # Or asyncio logs it.
        self.close()

    async def _answer(self, number: int) -> ReasonCode:
        answer = self._awaited[number] = self._loop.create_future()
        try:
            self._write()
            self._check()
            async with asyncio.timeout(TIMEOUT_S):
                reason: ReasonCode | None = await answer
        finally:
            del self._awaited[number]
        if reason is None:
            raise LinkError(self._problem)
        return reason

    def _check(self) -> None:
        if self._problem:
            raise LinkError(self._problem)

    def _settle(self, number: int, reason: ReasonCode | None) -> None:
        if (answer := self._awaited.get(number)) and not answer.done():
            answer.set_result(reason)

    def _fail(self, reason: object) -> None:
        self._problem = self._problem or f"the connection to the broker was lost ({reason})"
        for number in self._awaited:
            self._settle(number, None)

    def _take(self, message: paho.MQTTMessage) -> None:
        if echo := self._echoes.get((message.topic, bytes(message.payload))):
            echo.set()
        self.on_message(message.topic, bytes(message.payload))

    def _read(self) -> None:
        try:
            self.paho.loop_read()
            # TLS may hold bytes that the socket no longer shows.
            while isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
                self.paho.loop_read()
        except Exception as error:  # paho lets through whatever its parser meets in bytes that are no MQTT.
            self._fail(f"its answer makes no sense: {cause(error)}")
            self._stop_watching()
        self._write()

    def _write(self) -> None:
        if self._socket and self.paho.want_write():
            self.paho.loop_write()
        if self._socket and self.paho.want_write():
            self._loop.add_writer(self._socket, self._write)
        elif self._socket:
            self._loop.remove_writer(self._socket)

    def _keep_alive(self) -> None:
        self._tick = self._loop.call_later(_KEEPALIVE_S / 5, self._keep_alive)
        self.paho.loop_misc()
        self._write()

    def _stop_watching(self) -> None:
        if self._tick:
            self._tick.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
        self._socket = None


@asynccontextmanager
async def connect(
    settings: Settings, mqtt: MqttSection, identifier: str, will: Message | None = None
) -> AsyncIterator[BrokerClient]:
    """If the block ends in an error, the broker publishes the will."""
    versions = [MQTTProtocolVersion.MQTTv5] * (not mqtt.embedded) + [MQTTProtocolVersion.MQTTv311]
    for version in versions:
        client = _client(settings, mqtt, identifier, version)
        if will:
            client.paho.will_set(will.topic, will.payload, 1, will.retain)
        try:
            # An older broker refuses version 5 in so many words, or hangs up on it, or stays silent.
            with suppress(*((_OldBroker,) if client.gives_reasons else ())):
                await _log_in(client, mqtt)
                yield client
                client.close(is_orderly=True)
                return
        finally:
            client.close()


class _OldBroker(LinkError):
    """The login failed in a way that an older version of MQTT might not."""


async def _log_in(client: BrokerClient, mqtt: MqttSection) -> None:
    try:
        reason = await client.log_in(*mqtt.address)
    except (LinkError, TimeoutError) as error:
        raise _OldBroker(cause(error)) from None
    if reason == "Unsupported protocol version":
        raise _OldBroker(str(reason))
    if reason.is_failure:
        raise Denied(f"the broker refuses our login ({reason})")


def username(mqtt: MqttSection) -> str | None:
    return mqtt.username or unquote(urlsplit(mqtt.url).username or "") or None


def advice_on_denial(settings: Settings, mqtt: MqttSection) -> str:
    if username(mqtt) not in (None, settings.name):
        return f"the shipped access list needs mqtt.username to be the station's name, {settings.name}"
    return f"check the login under [mqtt], and let it write groundstation/{settings.name}/#"


def _client(settings: Settings, mqtt: MqttSection, identifier: str, version: MQTTProtocolVersion) -> BrokerClient:
    try:
        password = secret("mqtt.password", mqtt.password_file and settings.resolve(mqtt.password_file))
    except StationError as error:
        raise LinkError(str(error)) from None
    client = BrokerClient(identifier, version)
    if user := username(mqtt):
        client.paho.username_pw_set(
            user, password or mqtt.password or unquote(urlsplit(mqtt.url).password or "") or None
        )
    if mqtt.uses_tls:
        client.paho.tls_set_context(_tls(settings, mqtt))
    return client


def _tls(settings: Settings, mqtt: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file and settings.resolve(mqtt.ca_file))
        if mqtt.cert_file:
            context.load_cert_chain(settings.resolve(mqtt.cert_file), mqtt.key_file and settings.resolve(mqtt.key_file))
    except OSError as error:
        raise LinkError(f"cannot load ca_file, cert_file or key_file: {cause(error)}") from None
    return context
