"""Sends stored telemetry to Prometheus at the times when it was taken."""

import logging
from dataclasses import dataclass

from groundstation.archive.keys import KeyStore
from groundstation.archive.samples import Sample
from groundstation.base.clock import Clock
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.devices import write_endpoint
from groundstation.devices.link import Denied, PeerLink
from groundstation.devices.write_endpoint import Unavailable, WriteEndpoint
from groundstation.operations.alarms import Finding
from groundstation.operations.telemetry.series import series_of
from groundstation.settings.sections import PrometheusSection

log = logging.getLogger(__name__)

_BATCH = 500
_CURSOR = "remote_write/cursor"
_TRIES_BEFORE_ALARM = 4


@dataclass
class Refusals:
    """Counts the samples that Prometheus would not take, across reloads."""

    count: int = 0


class RemoteWriter:
    """Follows the archive's samples, and goes on after an outage from where it had come to."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[KeyStore],
        settings: PrometheusSection,
        link: PeerLink,
        refusals: Refusals,
    ) -> None:
        self._context, self._settings, self.link, self._refusals = context, settings, link, refusals
        self._store = store
        self._sent_id = self._failures = 0

    async def run(self) -> None:
        self._sent_id = await self._context.archive.read(lambda archive: archive.recall(_CURSOR, 0))
        await self.link.keep(self._session, longest_wait_s=30)

    async def _session(self) -> None:
        try:
            async with write_endpoint.connect(self._context.settings, self._settings) as endpoint:
                await self._follow(endpoint)
        except Denied as error:
            self._report(f"{error}; check [prometheus]")
            raise
        except Unavailable as error:
            self._failures += 1
            if self._failures >= _TRIES_BEFORE_ALARM:
                self._report(f"the endpoint keeps answering {error}")
            self.link.mark_down(str(error))
            await Clock().sleep(error.pause_s)
            raise

    def _report(self, problem: str | None) -> None:
        message = f"remote write fails, and the records wait in the archive: {problem}"
        self._context.report(Finding(None, "outlet", self.link.name, "warning" if problem else None, message))

    async def _follow(self, endpoint: WriteEndpoint) -> None:
        real_time, turns = Clock(), 0
        while True:
            batch = await self._context.archive.read(lambda archive: archive.samples.added_after(self._sent_id, _BATCH))
            if recorded := [sample for sample in batch if sample.stored and not sample.time_problem]:
                await self._send(endpoint, recorded)
            # An empty write now and then shows whether Prometheus is there. Some receivers refuse one.
            elif turns % 30 == 0 and await endpoint.write({}):
                await endpoint.check_accepts_samples()
            if batch:
                self._note_sent(batch[-1])
            if not self.link.is_up and (recorded or len(batch) < _BATCH):
                self._failures = 0
                self._report(None)
                self.link.mark_up()
            turns += 1
            await real_time.sleep(0 if len(batch) == _BATCH else 1)

    def _note_sent(self, sample: Sample) -> None:
        self._sent_id = sample.id
        self._store.write_if_possible(lambda store: store.remember(_CURSOR, sample.id))

    async def _send(self, endpoint: WriteEndpoint, samples: list[Sample]) -> None:
        settings = self._context.settings
        missions = {each.name: each.mission for each in settings.satellites}
        points = ((s.satellite, s.time, s.values, True) for s in samples if s.satellite in missions)
        if not (refusal := await endpoint.write(series_of(settings.name, missions, points))):
            return
        if len(samples) > 1:
            # One sample outside the out-of-order window fails the whole write, so find it by halves.
            await self._send(endpoint, samples[: len(samples) // 2])
            return await self._send(endpoint, samples[len(samples) // 2 :])
        await endpoint.check_accepts_samples()
        if not self._refusals.count:
            log.warning("Prometheus refuses a sample (%s); is its out_of_order_time_window wide enough?", refusal)
        self._refusals.count += 1
        self._note_sent(samples[0])
