"""The one place where anything comes in by MQTT.

A partner's frame is history: it is stored and shown, and never becomes one of the latest values on which the gate, a
condition or the station's own polls depend. Only the satellite's signature lets one settle a command.
"""

import asyncio
import json
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import Any

from groundstation.archive.database import ArchiveError
from groundstation.archive.partners import PartnerFrame
from groundstation.base.clock import Clock, Signal
from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, Instant, parse_time
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.supervisor import Service
from groundstation.devices import broker
from groundstation.devices.link import Denied, PeerLink
from groundstation.protocol.frame_text.entries import checked
from groundstation.protocol.framing import Frame
from groundstation.settings.sections import MqttSection

log = logging.getLogger(__name__)

MAX_WAITING, MAX_MESSAGE_BYTES = 20_000, 1 << 20
_OWN_COPY_S = 3.0
"""How long a partner's frame waits, so that where this station heard it too, its own copy is the one that counts."""
_BATCH = 200
_OLDEST_S, _FURTHEST_AHEAD_S = 30 * DAY_S, 60.0
_SILENT_AFTER_S = 20.0


class PartnerListener:
    """Subscribes to the named partners. Each has a link, which is up while its status keeps coming."""

    def __init__(
        self,
        context: DaemonContext,
        store: Callable[[Sequence[PartnerFrame]], Awaitable[bool]],
        on_frame: Callable[[str, Frame, Instant], None],
        on_notice: Callable[[str, Any], None],
    ) -> None:
        self._context, self._store, self._on_frame, self._on_notice = context, store, on_frame, on_notice
        self._links: dict[str, PeerLink] = {}
        self._heard_s: dict[str, float] = {}
        self._simulation_mismatches: set[str] = set()
        self._waiting: deque[tuple[float, PartnerFrame]] = deque()
        self._arrived = Signal()
        self._warned_about: set[str] = set()

    def services(self) -> Iterator[tuple[str, Service]]:
        file = self._context.settings.file
        if file.partners and file.mqtt:
            # The broker lives in real time, whatever the station's clock.
            link, names = self._context.link("partners", Clock()), file.partners.stations
            session = partial(self._session, file.mqtt, names, link)
            yield "partners", Service(lambda: partial(link.keep, session), (file.mqtt, names), link)
            yield "partners' frames", Service(lambda: self._keep_storing)
            for name in names:
                own = self._links.setdefault(name, self._context.link(f"partner/{name}", Clock()))
                yield own.name, Service(partial(lambda each: partial(self._watch, each), name), None, own)

    async def _session(self, mqtt: MqttSection, names: Sequence[str], link: PeerLink) -> None:
        settings = self._context.settings
        async with broker.connect(settings, mqtt, f"groundstation-{settings.name}/partners") as client:
            client.on_message = self.take
            topics = (f"groundstation/{name}/{end}" for name in names for end in ("status", "+/frames", "+/uplink"))
            for topic in topics:
                if not await client.subscribe(topic):
                    raise Denied(f"the broker does not let us read {topic}")
            link.mark_up()
            await client.until_lost()

    async def _watch(self, name: str) -> None:
        while True:
            await asyncio.sleep(_SILENT_AFTER_S / 4)
            if time.monotonic() - self._heard_s.get(name, -math.inf) > _SILENT_AFTER_S:
                self._links[name].mark_down("nothing comes from it; is it running, and may we read its topics?")

    def take(self, topic: str, payload: bytes) -> None:
        section = self._context.settings.file.partners
        _, name, *rest = [*topic.split("/"), ""]
        if section is None or name not in section.stations or name not in self._links:
            return
        try:
            if len(payload) > MAX_MESSAGE_BYTES or not isinstance(message := json.loads(payload), dict):
                raise StationError("it is too long, or no JSON object")
            match rest:
                case ["status", ""]:
                    self._take_status(name, message)
                case [_, "frames", ""] if name not in self._simulation_mismatches:
                    self._take_frame(name, message)
                case [_, "uplink", ""]:
                    self._on_notice(name, message)
        except (StationError, ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
            if name not in self._warned_about:
                self._warned_about.add(name)
                log.warning("a message of the partner %s is left out, as will be any like it: %r", name, error)

    def _take_status(self, name: str, status: dict[str, Any]) -> None:
        link = self._links[name]
        self._heard_s[name] = time.monotonic()
        if not status.get("online"):
            link.mark_down("it is offline")
        elif bool(status.get("simulated")) != self._context.clock.simulated:
            self._simulation_mismatches.add(name)
            link.mark_down("only one of us is a simulation, so its frames are left out")
        elif not link.is_up:
            self._simulation_mismatches.discard(name)
            link.mark_up()

    def _take_frame(self, name: str, message: dict[str, Any]) -> None:
        # A frame from the partner's own partners would go round for ever, a repaired one may be wrong, and a wired
        # one is from a bench.
        if message.get("partners") or message.get("repaired") or message.get("wired"):
            return
        clock = self._context.clock
        heard = PartnerFrame(
            name, int(message["id"]) % (1 << 62), parse_time(message["time"]), checked(bytes.fromhex(message["hex"]))
        )
        if not -_FURTHEST_AHEAD_S < clock.now() - heard.time < _OLDEST_S:
            raise StationError("its time is in the future, or over a month ago")
        if len(self._waiting) >= MAX_WAITING:
            raise StationError(f"{MAX_WAITING} of the partners' frames are waiting to be stored")
        self._on_frame(name, Frame(heard.data), heard.time)
        self._waiting.append((clock.monotonic() + _OWN_COPY_S, heard))
        self._arrived.fire()

    async def _keep_storing(self) -> None:
        clock, waiting = self._context.clock, self._waiting
        while True:
            while not waiting:
                await clock.wait(self._arrived)
            await clock.sleep(waiting[0][0] - clock.monotonic())
            due = [waiting[at][1] for at in range(min(len(waiting), _BATCH)) if waiting[at][0] <= clock.monotonic()]
            try:
                is_stored = await self._store(due)
            except ArchiveError:
                is_stored = False
            if is_stored:
                for _ in due:
                    waiting.popleft()
            else:
                await clock.sleep(1)
