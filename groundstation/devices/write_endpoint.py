"""A client of Prometheus's remote write protocol, version 1.0."""

import base64
import ssl
import struct
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import unquote, urlsplit

import aiohttp
import cramjam

from groundstation import __version__
from groundstation.base.errors import StationError, cause
from groundstation.devices.link import Denied, LinkError
from groundstation.operations.telemetry.series import Labels
from groundstation.settings.keys import secret
from groundstation.settings.model import Settings
from groundstation.settings.sections import PrometheusSection

Series = dict[Labels, dict[int, float]]
"""The values of each series, keyed by Unix time in milliseconds."""

_HEADERS = {
    "Content-Encoding": "snappy",
    "Content-Type": "application/x-protobuf",
    "User-Agent": f"groundstation/{__version__}",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}
_ABOUT_THE_SAMPLES = (400, 409, 413, 422)
_LONGEST_PAUSE_S = 300.0


class Unavailable(LinkError):
    """The endpoint has asked us to try again."""

    def __init__(self, message: str, pause_s: float) -> None:
        super().__init__(message)
        self.pause_s = pause_s


class WriteEndpoint:
    """Sends samples to one endpoint, and tells a refusal of those samples from a fault of the endpoint."""

    def __init__(self, session: aiohttp.ClientSession, url: str, station: str) -> None:
        self._session, self._url, self._station = session, url, station

    async def write(self, series: Series) -> str | None:
        """Send samples, and return None if they were accepted, or else why some of them never will be.

        Raise `Unavailable` if it is worth trying again, and `Denied` if the endpoint refuses everything.
        """
        body = bytes(cramjam.snappy.compress_raw(_write_request(series)))
        try:
            async with self._session.post(self._url, data=body, allow_redirects=False) as reply:
                text = (await reply.content.read(200)).decode(errors="replace").strip()
        except aiohttp.ClientError as error:
            raise LinkError(cause(error)) from None
        status, said = reply.status, f"HTTP {reply.status}: {text}".removesuffix(": ")
        if 200 <= status < 300 and text.lower().startswith(("<!doctype", "<html")):
            raise Denied("the endpoint answers with a web page, so it is no remote write receiver")
        if 200 <= status < 300:
            return None
        # Older versions of Prometheus answer 500, which would mean "try again", to a sample that is too old.
        if status in _ABOUT_THE_SAMPLES or (status == 500 and "too old sample" in text):
            return said
        if status >= 500 or status in (408, 429):
            pause = reply.headers.get("Retry-After", "")
            raise Unavailable(said, min(float(pause), _LONGEST_PAUSE_S) if pause.isascii() and pause.isdigit() else 0)
        raise Denied(f"the endpoint refuses everything, with {said}")

    async def check_accepts_samples(self) -> None:
        """Send one valid sample, and raise `Denied` if it is refused.

        This is needed because a wrong scheme or tenant gets the same 400 as a bad sample.
        """
        labels = (("__name__", "groundstation_remote_write_check"), ("station", self._station))
        if refusal := await self.write({labels: {time.time_ns() // 1_000_000: 1.0}}):
            raise Denied(f"the endpoint refuses everything, with {refusal}")


@asynccontextmanager
async def connect(settings: Settings, section: PrometheusSection) -> AsyncIterator[WriteEndpoint]:
    """Open a session with the endpoint. The secrets are read each time, so that a new token needs no reload."""
    url = urlsplit(section.remote_write_url)
    try:
        headers = _HEADERS | _authorization(settings, section)
        trust = ssl.create_default_context(cafile=settings.resolve(section.ca_file)) if section.ca_file else True
    except (StationError, OSError) as error:
        raise Denied(f"its password_file, token_file or ca_file cannot be used: {cause(error)}") from None
    timeout, connector = aiohttp.ClientTimeout(total=30), aiohttp.TCPConnector(ssl=trust)
    async with aiohttp.ClientSession(headers=headers, timeout=timeout, connector=connector) as session:
        yield WriteEndpoint(session, url._replace(netloc=url.netloc.rpartition("@")[2]).geturl(), settings.name)


def _authorization(settings: Settings, section: PrometheusSection) -> dict[str, str]:
    url = urlsplit(section.remote_write_url)
    if user := section.username or unquote(url.username or ""):
        password = secret("prometheus.password", section.password_file and settings.resolve(section.password_file))
        pair = f"{user}:{password or unquote(url.password or '')}"
        return {"Authorization": "Basic " + base64.b64encode(pair.encode()).decode()}
    token = (secret("prometheus.token", section.token_file and settings.resolve(section.token_file)) or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise StationError("a token is one line of ASCII")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _write_request(series: Series) -> bytes:
    """Encode a WriteRequest. Its four small Protocol Buffers messages do not justify a compiler and its runtime."""
    encoded = []
    for labels, points in series.items():
        names = b"".join(_field(1, _field(1, name.encode()) + _field(2, value.encode())) for name, value in labels)
        samples = (_field(2, b"\x09" + struct.pack("<d", points[ms]) + b"\x10" + _varint(ms)) for ms in sorted(points))
        encoded.append(_field(1, names + b"".join(samples)))
    return b"".join(encoded)


def _field(number: int, content: bytes) -> bytes:
    return bytes([number << 3 | 2]) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    value &= (1 << 64) - 1
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])
