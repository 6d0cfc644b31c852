"""The MQTT outlet. It only gives out: nothing that arrives by MQTT is acted on."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt

from groundstation.archive.outbox import Message
from groundstation.clock import Clock
from groundstation.daemon.base.commons import Commons
from groundstation.devices import broker
from groundstation.devices.link import PeerLink
from groundstation.errors import StationError, cause
from groundstation.messages.status import Status
from groundstation.serialise import to_json
from groundstation.settings.sections import MqttSection

STATUS_TOPIC = "status"
_STATUS_EVERY_S = 5.0
_BATCH, _BATCH_IN_A_FLOOD = 100, 10


class MqttOutlet:
    """Publishes the outbox, the newest state and the status, at the broker's pace."""

    def __init__(self, commons: Commons, settings: MqttSection, link: PeerLink, status: Callable[[], Status]) -> None:
        self._commons, self._settings, self.link, self._status = commons, settings, link, status
        self._prefix = f"groundstation/{commons.settings.name}/"
        self._offline = Message(
            STATUS_TOPIC, to_json({"station": commons.settings.name, "state": "offline", "online": False}), True
        )
        self._sent_id = self._removed_id = 0
        self._drained_at = -1
        """The announcer's count of stored batches when the outbox was last found to hold no more."""

    async def run(self) -> None:
        if self._settings.embedded:
            await asyncio.sleep(0.1)  # Our own broker is just starting.
        await self.link.keep(self._session)

    async def _session(self) -> None:
        settings = self._commons.settings
        will = aiomqtt.Will(self._prefix + STATUS_TOPIC, self._offline.payload, qos=1, retain=True)
        async with broker.connect(settings, self._settings, f"groundstation-{settings.name}", will) as client:
            self.link.mark_up()
            try:
                await self._pump(client)
            except asyncio.CancelledError:
                with suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(1.5):
                        while await self._send_stored(client):
                            pass
                # A clean disconnection withholds the will.
                with suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(1):
                        await self._publish(client, self._offline)
                raise
            finally:
                self._remove_sent()

    async def _pump(self, client: aiomqtt.Client) -> None:
        commons, announcer = self._commons, self._commons.announcer
        # The broker lives in real time, whatever the station's clock.
        real_time = Clock()
        status_due, changes_shown = 0.0, -1
        # A restarted broker has lost its retained state. It is restored once the backlog is through.
        to_restore = set(announcer.retained)
        while True:
            if time.monotonic() >= status_due or changes_shown != commons.status_changed.times_fired:
                status_due, changes_shown = time.monotonic() + _STATUS_EVERY_S, commons.status_changed.times_fired
                await self._publish(client, Message(STATUS_TOPIC, to_json(self._status()), True))
                self._remove_sent()
            for topic in list(announcer.unsent):
                await self._publish(client, announcer.unsent.pop(topic))
                to_restore.discard(topic)
            if announcer.is_flooded:
                # Publishing would fight the archive's thread for the interpreter, and the outbox can wait.
                await asyncio.sleep(0.5)
            batch = await self._send_stored(client)
            to_restore -= batch
            if to_restore and not batch:
                await self._publish(client, announcer.retained[to_restore.pop()])
                continue
            is_drained = self._drained_at == announcer.stored_batches and not announcer.unsent
            if is_drained and not to_restore and changes_shown == commons.status_changed.times_fired:
                await real_time.wait(announcer.news, status_due - time.monotonic())

    async def _send_stored(self, client: aiomqtt.Client) -> set[str]:
        """Sends a batch from the outbox, one at a time to keep their order, and gives their topics."""
        stored_batches = self._commons.announcer.stored_batches
        if stored_batches == self._drained_at:
            return set()
        most = _BATCH_IN_A_FLOOD if self._commons.announcer.is_flooded else _BATCH
        batch = await self._commons.archivist.read(lambda archive: archive.outbox.after(self._sent_id, most))
        for message_id, message in batch:
            await self._publish(client, message)
            self._sent_id = message_id
        self._drained_at = stored_batches if len(batch) < most else -1
        return {message.topic for _, message in batch}

    async def _publish(self, client: aiomqtt.Client, message: Message) -> None:
        await client.publish(self._prefix + message.topic, message.payload, qos=1, retain=message.retain)

    def _remove_sent(self) -> None:
        """Now and then, to spare the disk. After a crash a few messages go twice; their ids tell."""
        if self._sent_id > self._removed_id:
            self._removed_id = sent_id = self._sent_id
            self._commons.archivist.write_if_possible(lambda archive: archive.outbox.remove_through(sent_id))


async def run_embedded_broker(settings: MqttSection) -> None:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    address = f"127.0.0.1:{settings.address[1]}"
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    server = Broker(
        {"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": plugins, "session_expiry_interval": 60}
    )
    try:
        await server.start()
    except BrokerError as error:
        raise StationError(
            f"the embedded broker cannot listen on {address}: {cause(error.__cause__ or error)}"
        ) from None
    try:
        await asyncio.Event().wait()
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(server.shutdown(), 2)
