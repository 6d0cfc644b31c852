"""A connection to the MQTT broker, through aiomqtt, that knows whether each message was accepted.

Under MQTT 3.1.1 a broker acknowledges a message that its access list denies, and drops it. MQTT 5 gives a reason
with each acknowledgement, so that is tried first.
"""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt
from aiomqtt import ProtocolVersion

from groundstation.base.errors import StationError, cause
from groundstation.devices.link import Denied, LinkError
from groundstation.devices.mqtt_client import MqttClient
from groundstation.messages.published import Message
from groundstation.messages.status import DeviceNote
from groundstation.settings.keys import secret
from groundstation.settings.model import Settings
from groundstation.settings.sections import MqttSection

TIMEOUT_S = 5.0
_KEEPALIVE_S = 15
_ECHO_S = 3.0
_LAST_ANSWER_S = 0.1
"""How long a wait outlasts the connection, so that a refusal sent just before the hang-up is still reported."""
CANNOT_TELL = DeviceNote(
    "it speaks only MQTT 3.1.1 and does not let us read, so a message that it drops goes unnoticed",
    "let the station read its own topics",
)


class _OldBroker(LinkError):
    """The login failed in a way that an older version of MQTT might not."""


class BrokerClient:
    """One connection to the broker. It does not reconnect, because a reused client resends out of order."""

    def __init__(self, version: ProtocolVersion, **options: Any) -> None:
        self.gives_reasons = version is ProtocolVersion.V5
        """Whether the broker's acknowledgement says if it accepted the message."""
        self.on_message: Callable[[str, bytes], None] = lambda _topic, _payload: None
        self._echoes: dict[tuple[str, bytes], asyncio.Event] = {}
        self._deadlines: set[asyncio.Timeout] = set()
        self._problem: str | None = None
        self._mqtt = MqttClient(
            on_open=lambda: self._end_waits_in(TIMEOUT_S),
            on_message=self._receive,
            on_lost=self._fail,
            protocol=version,
            keepalive=_KEEPALIVE_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )

    async def log_in(self) -> None:
        """Connect and log in. Raise `Denied` if the broker refuses the login."""
        try:
            # Opening the socket has its own time-out. Ours starts once it is open.
            async with self._waiting(None):
                await self._mqtt.open()
        except aiomqtt.MqttCodeError as refusal:
            if refusal.rc == "Unsupported protocol version":
                raise _OldBroker(str(refusal.rc)) from None
            raise Denied(f"the broker refuses our login ({refusal.rc})") from None
        except (LinkError, TimeoutError) as error:
            raise _OldBroker(cause(error)) from None

    async def publish(self, message: Message) -> None:
        """Publish a message and wait for the acknowledgement. Raise `Denied` if that is a refusal."""
        async with self._waiting(TIMEOUT_S):
            await self._mqtt.publish(message.topic, message.payload, qos=1, retain=message.retain)
        if self._mqtt.denial:
            raise Denied(f"the broker denies {message.topic} ({self._mqtt.denial})")

    async def publish_and_hear(self, message: Message) -> bool:
        """Publish a message and check that it comes back, for a broker that gives no reasons.

        Raise `Denied` if it does not. Return False if we may not subscribe, so that there is no telling.
        """
        heard = self._echoes[message.topic, message.payload.encode()] = asyncio.Event()
        try:
            may_listen = await self.subscribe(message.topic)
            await self.publish(message)
            if may_listen:
                with suppress(TimeoutError):
                    async with self._waiting(_ECHO_S):
                        await heard.wait()
                async with self._waiting(TIMEOUT_S):
                    await self._mqtt.unsubscribe(message.topic)
                if not heard.is_set():
                    raise Denied(f"the broker does not pass on {message.topic}, or does not let us read it back")
            return may_listen
        finally:
            self._echoes.clear()

    async def subscribe(self, topic: str) -> bool:
        """Subscribe to a topic for `on_message`, and return whether the broker allows it."""
        async with self._waiting(TIMEOUT_S):
            reasons: Any = await self._mqtt.subscribe(topic, qos=1)
        return not any(reason.is_failure for reason in reasons)

    async def until_lost(self) -> None:
        """Wait until the connection is lost, and then raise `LinkError`."""
        async with self._waiting(None):
            await asyncio.Event().wait()

    def close(self, *, is_orderly: bool = False) -> None:
        """End the connection at once. The broker publishes the will unless the end is orderly."""
        self._fail("we closed it")
        self._mqtt.close(is_orderly=is_orderly)

    @asynccontextmanager
    async def _waiting(self, timeout_s: float | None) -> AsyncIterator[None]:
        """Limit a wait for the broker in time, and end it with `LinkError` if the connection is lost."""
        self._raise_if_lost()
        deadline = asyncio.timeout(timeout_s)
        try:
            async with deadline:
                self._deadlines.add(deadline)
                yield
        except TimeoutError:
            self._raise_if_lost()
            raise
        finally:
            self._deadlines.discard(deadline)

    def _end_waits_in(self, delay_s: float) -> None:
        for deadline in self._deadlines:
            if not deadline.expired():
                deadline.reschedule(asyncio.get_running_loop().time() + delay_s)

    def _raise_if_lost(self) -> None:
        if self._problem:
            raise LinkError(self._problem)

    def _fail(self, reason: str) -> None:
        self._problem = self._problem or f"the connection to the broker was lost ({reason})"
        self._end_waits_in(_LAST_ANSWER_S)

    def _receive(self, topic: str, payload: bytes) -> None:
        if echo := self._echoes.get((topic, payload)):
            echo.set()
        self.on_message(topic, payload)


@asynccontextmanager
async def connect(
    settings: Settings, mqtt: MqttSection, identifier: str, will: Message | None = None
) -> AsyncIterator[BrokerClient]:
    """Stay logged in to the broker for the block. If the block ends in an error, the broker publishes the will."""
    host, port = mqtt.address
    options = {
        "hostname": host,
        "port": port,
        "identifier": identifier,
        "username": _username(mqtt),
        "password": _password(settings, mqtt),
        "tls_context": _tls_context(settings, mqtt) if mqtt.uses_tls else None,
        "will": aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain) if will else None,
    }
    for version in [ProtocolVersion.V311] if mqtt.embedded else [ProtocolVersion.V5, ProtocolVersion.V311]:
        client = BrokerClient(version, **options)
        try:
            await client.log_in()
        except _OldBroker:
            # An older broker refuses version 5 outright, or hangs up on it, or stays silent.
            if version is ProtocolVersion.V311:
                raise
        else:
            yield client
            client.close(is_orderly=True)
            return
        finally:
            client.close()


def advice_on_denial(settings: Settings, mqtt: MqttSection) -> str:
    """Return what the operator should check when the broker denies our login or our topics."""
    if _username(mqtt) not in (None, settings.name):
        return f"the shipped access list needs mqtt.username to be the station's name, {settings.name}"
    return f"check the login under [mqtt], and let it write groundstation/{settings.name}/#"


def _username(mqtt: MqttSection) -> str | None:
    return mqtt.username or unquote(urlsplit(mqtt.url).username or "") or None


def _password(settings: Settings, mqtt: MqttSection) -> str | None:
    try:
        from_file = secret("mqtt.password", mqtt.password_file and settings.resolve(mqtt.password_file))
    except StationError as error:
        raise LinkError(str(error)) from None
    return from_file or mqtt.password or unquote(urlsplit(mqtt.url).password or "") or None


def _tls_context(settings: Settings, mqtt: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file and settings.resolve(mqtt.ca_file))
        if mqtt.cert_file:
            context.load_cert_chain(settings.resolve(mqtt.cert_file), mqtt.key_file and settings.resolve(mqtt.key_file))
    except OSError as error:
        raise LinkError(f"cannot load ca_file, cert_file or key_file: {cause(error)}") from None
    return context
