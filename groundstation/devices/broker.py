"""A connection to the MQTT broker."""

import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import unquote, urlsplit

import aiomqtt

from groundstation.devices.link import LinkError
from groundstation.errors import StationError, cause
from groundstation.settings.keys import credential, read_secret
from groundstation.settings.load import Settings
from groundstation.settings.sections import MqttSection

TIMEOUT_S = 5.0
_KEEPALIVE_S = 15


@asynccontextmanager
async def connect(
    settings: Settings, mqtt: MqttSection, identifier: str, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    """A new client each time: a reused one resends out of order, and seems connected after a refused login."""
    url = urlsplit(mqtt.url)
    try:
        password_file = credential("keys_mqtt.password") or (
            mqtt.password_file and settings.resolve(mqtt.password_file)
        )
        password = read_secret(password_file) if password_file else mqtt.password or unquote(url.password or "")
    except StationError as error:
        raise LinkError(str(error)) from None
    client = aiomqtt.Client(
        *mqtt.address,
        username=mqtt.username or unquote(url.username or "") or None,
        password=password or None,
        identifier=identifier,
        will=will,
        timeout=TIMEOUT_S,
        keepalive=_KEEPALIVE_S,
        tls_context=_tls(settings, mqtt) if mqtt.uses_tls else None,
    )
    try:
        async with client:
            yield client
    except aiomqtt.MqttError as error:
        raise LinkError(cause(error)) from None
    finally:
        # aiomqtt leaves the socket open, and watched, when a frozen broker lets the login time out.
        client._client._sock_close()
        # It also leaves a lost connection's error for asyncio to log again, with a traceback.
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()


def _tls(settings: Settings, mqtt: MqttSection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file and settings.resolve(mqtt.ca_file))
        if mqtt.cert_file:
            context.load_cert_chain(settings.resolve(mqtt.cert_file), mqtt.key_file and settings.resolve(mqtt.key_file))
    except OSError as error:
        raise LinkError(f"cannot load ca_file, cert_file or key_file: {cause(error)}") from None
    return context
