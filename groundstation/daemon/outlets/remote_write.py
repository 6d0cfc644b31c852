"""Sends on-board records to Prometheus at the times they were taken."""

import logging
import struct
from dataclasses import dataclass
from functools import partial

import aiohttp
import cramjam

from groundstation.archive.archive import Archive
from groundstation.archive.samples import Sample
from groundstation.clock import Clock
from groundstation.daemon.base.commons import Commons
from groundstation.devices.link import LinkError, PeerLink
from groundstation.errors import cause
from groundstation.operations.series import Labels, series_of

log = logging.getLogger(__name__)

_BATCH = 500
_CURSOR = "remote_write/cursor"
_HEADERS = {
    "Content-Encoding": "snappy",
    "Content-Type": "application/x-protobuf",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}


@dataclass
class Refusals:
    """Counts the samples that Prometheus would not take, across reloads."""

    count: int = 0


class RemoteWriter:
    """Follows the archive's samples, and goes on after an outage from where it had come to."""

    def __init__(self, commons: Commons, url: str, link: PeerLink, refusals: Refusals) -> None:
        self._commons, self._url, self.link, self._refusals = commons, url, link, refusals
        self._sent_id = 0

    async def run(self) -> None:
        self._sent_id = await self._commons.archivist.read(lambda archive: archive.recall(_CURSOR, 0))
        await self.link.keep(self._session, longest_wait_s=30)

    async def _session(self) -> None:
        archivist, real_time = self._commons.archivist, Clock()
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=30)) as session:
            idle_turns = 0
            while True:
                batch = await archivist.read(lambda archive: archive.samples.stored_after(self._sent_id, _BATCH))
                recorded = [sample for sample in batch if sample.record is not None]
                # An empty write now and then shows whether Prometheus is there.
                if recorded or idle_turns % 30 == 0:
                    await self._send(session, recorded)
                if not self.link.is_up:
                    self.link.mark_up()
                if batch:
                    self._sent_id = batch[-1].id
                    archivist.write_if_possible(partial(Archive.remember, key=_CURSOR, value=self._sent_id))
                idle_turns += 1
                await real_time.sleep(0 if len(batch) == _BATCH else 1)

    async def _send(self, session: aiohttp.ClientSession, samples: list[Sample]) -> None:
        settings = self._commons.settings
        missions = {each.name: each.mission for each in settings.satellites}
        points = ((s.satellite, s.time, s.values, True) for s in samples if s.satellite in missions)
        body = bytes(cramjam.snappy.compress_raw(_write_request(series_of(settings.name, missions, points))))
        try:
            async with session.post(self._url, data=body, headers=_HEADERS, allow_redirects=False) as reply:
                status, text = reply.status, (await reply.content.read(200)).decode(errors="replace").strip()
        except aiohttp.ClientError as error:
            raise LinkError(cause(error)) from None
        # Older versions of Prometheus answer 500, which would mean "try again", to a sample that is too old.
        is_refused = status == 400 or (status == 500 and "too old sample" in text)
        if is_refused and len(samples) > 1:
            # One sample outside the out-of-order window fails the whole write, so find it by halves.
            await self._send(session, samples[: len(samples) // 2])
            await self._send(session, samples[len(samples) // 2 :])
        elif is_refused and samples:
            if not self._refusals.count:
                log.warning("Prometheus refuses a sample (%s); is its out_of_order_time_window wide enough?", text)
            self._refusals.count += 1
        elif status >= 300:
            raise LinkError(f"HTTP {status}: {text}")


def _write_request(series: dict[Labels, dict[int, float]]) -> bytes:
    """Four small Protocol Buffers messages, which do not earn a compiler and its runtime."""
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
