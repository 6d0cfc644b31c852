"""The one place where anything comes in by MQTT.

A partner's frame is history: it is stored and shown, and never becomes one of the latest values on which the gate, a
condition or the station's own calls depend. Only the satellite's signature lets one settle a command.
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
from groundstation.clock import Clock, Signal
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.base.supervisor import Service
from groundstation.devices import broker
from groundstation.devices.link import Denied, PeerLink
from groundstation.errors import StationError
from groundstation.protocol.frame_text.entries import checked
from groundstation.protocol.framing import Frame
from groundstation.settings.sections import MqttSection
from groundstation.times import DAY_S, parse_time

log = logging.getLogger(__name__)

MAX_WAITING, MAX_MESSAGE_BYTES = 20_000, 1 << 20
_OWN_COPY_S = 3.0
"""A partner's frame waits so long, so that where this station heard it too, its own copy is the one that counts."""
_BATCH = 200
_OLDEST_S, _FURTHEST_AHEAD_S = 30 * DAY_S, 60.0
_SILENT_AFTER_S = 20.0


class PartnerListener:
    """Subscribes to the named partners. Each has a link, which is up while its status keeps coming."""

    def __init__(
        self,
        commons: Commons,
        store: Callable[[Sequence[PartnerFrame]], Awaitable[bool]],
        on_frame: Callable[[str, Frame], None],
        on_notice: Callable[[str, Any], None],
    ) -> None:
        self._commons, self._store, self._on_frame, self._on_notice = commons, store, on_frame, on_notice
        self._links: dict[str, PeerLink] = {}
        self._heard_s: dict[str, float] = {}
        self._of_another_world: set[str] = set()
        self._waiting: deque[tuple[float, PartnerFrame]] = deque()
        self._arrived = Signal()
        self._has_complained: set[str] = set()

    def services(self) -> Iterator[tuple[str, Service]]:
        file = self._commons.settings.file
        if file.partners and file.mqtt:
            # The broker lives in real time, whatever the station's clock.
            link, names = self._commons.link("partners", Clock()), file.partners.stations
            session = partial(self._session, file.mqtt, names, link)
            yield "partners", Service(lambda: partial(link.keep, session), (file.mqtt, names), link)
            yield "partners' frames", Service(lambda: self._keep_storing)
            for name in names:
                own = self._links.setdefault(name, self._commons.link(f"partner/{name}", Clock()))
                yield own.name, Service(partial(lambda each: partial(self._watch, each), name), None, own)

    async def _session(self, mqtt: MqttSection, names: Sequence[str], link: PeerLink) -> None:
        settings = self._commons.settings
        async with broker.connect(settings, mqtt, f"groundstation-{settings.name}/partners") as client:
            client.on_message = self.take
            for topic in (
                f"groundstation/{name}/{end}" for name in names for end in ("status", "+/frames", "+/uplink")
            ):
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
        section, (_, name, *rest) = self._commons.settings.file.partners, [*topic.split("/"), ""]
        if section is None or name not in section.stations or name not in self._links:
            return
        try:
            if len(payload) > MAX_MESSAGE_BYTES or not isinstance(message := json.loads(payload), dict):
                raise StationError("it is too long, or no JSON object")
            match rest:
                case ["status", ""]:
                    self._take_status(name, message)
                case [_, "frames", ""] if name not in self._of_another_world:
                    self._take_frame(name, message)
                case [_, "uplink", ""]:
                    self._on_notice(name, message)
        except (StationError, ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
            if name not in self._has_complained:
                self._has_complained.add(name)
                log.warning("a message of the partner %s is left out, as will be any like it: %r", name, error)

    def _take_status(self, name: str, status: dict[str, Any]) -> None:
        link, self._heard_s[name] = self._links[name], time.monotonic()
        if not status.get("online"):
            link.mark_down("it is offline")
        elif bool(status.get("simulated")) != self._commons.clock.simulated:
            self._of_another_world.add(name)
            link.mark_down("only one of us is a simulation, so its frames are left out")
        elif not link.is_up:
            self._of_another_world.discard(name)
            link.mark_up()

    def _take_frame(self, name: str, message: dict[str, Any]) -> None:
        # What it has from its own partners would go round for ever. What has guessed bits may be wrong.
        if message.get("partners") or message.get("repaired"):
            return
        clock = self._commons.clock
        heard = PartnerFrame(
            name, int(message["id"]) % (1 << 62), parse_time(message["time"]), checked(bytes.fromhex(message["hex"]))
        )
        if not -_FURTHEST_AHEAD_S < clock.now() - heard.time < _OLDEST_S:
            raise StationError("its time is in the future, or over a month ago")
        if len(self._waiting) >= MAX_WAITING:
            raise StationError(f"{MAX_WAITING} of the partners' frames are waiting to be stored")
        self._on_frame(name, Frame(heard.data))
        self._waiting.append((clock.monotonic() + _OWN_COPY_S, heard))
        self._arrived.fire()

    async def _keep_storing(self) -> None:
        clock, waiting = self._commons.clock, self._waiting
        while True:
            while not waiting:
                await clock.wait(self._arrived)
            await clock.sleep(waiting[0][0] - clock.monotonic())
            due = [waiting[at][1] for at in range(min(len(waiting), _BATCH)) if waiting[at][0] <= clock.monotonic()]
            try:
                is_stored = await self._store(due)
            except ArchiveError:
                is_stored = False
            for _ in due if is_stored else ():
                waiting.popleft()
            if not is_stored:
                await clock.sleep(1)
