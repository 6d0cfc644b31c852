"""The MQTT outlet. It only gives out; partners/listener.py takes in."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from groundstation.clock import Clock
from groundstation.daemon.base.commons import Commons
from groundstation.devices import broker
from groundstation.devices.broker import BrokerClient
from groundstation.devices.link import Denied, LinkError, PeerLink
from groundstation.errors import StationError, cause
from groundstation.messages.published import Message
from groundstation.messages.status import Status
from groundstation.operations.alarms import Finding
from groundstation.serialise import to_json
from groundstation.settings.sections import MqttSection

STATUS_TOPIC = "status"
_STATUS_EVERY_S = 5.0
_AFTER_DENIAL_S = 2.0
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
        self._denied: set[str] = set()
        """The topics whose last message the broker has not taken."""
        self._drained_at = -1
        """The announcer's count of stored batches when the outbox was last found to hold no more."""

    async def run(self) -> None:
        if self._settings.embedded:
            await asyncio.sleep(0.1)  # Our own broker is just starting.
        await self.link.keep(self._session)

    async def _session(self) -> None:
        settings, will = self._commons.settings, self._in_full(self._offline)
        try:
            async with broker.connect(settings, self._settings, f"groundstation-{settings.name}", will) as client:
                await self._serve(client)
        except Denied as denial:
            self._report(denial)
            raise
        finally:
            self._remove_sent()

    async def _serve(self, client: BrokerClient) -> None:
        self._denied = set()
        try:
            await self._check_by_echo(client)
            await self._pump(client)
        except asyncio.CancelledError:
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(1.5):
                    while await self._send_stored(client):
                        pass
            with suppress(LinkError, TimeoutError):
                async with asyncio.timeout(1):
                    await self._publish(client, self._offline)
                client.close(is_orderly=True)
            raise

    async def _check_by_echo(self, client: BrokerClient) -> None:
        """A broker of MQTT 3.1.1 acknowledges even what it drops. Our own has no access list."""
        is_sure = client.gives_reasons or self._settings.embedded
        is_sure = is_sure or await client.publish_and_hear(self._in_full(self._status_message()))
        self.link.tell([] if is_sure else [broker.CANNOT_TELL])

    async def _pump(self, client: BrokerClient) -> None:
        commons, announcer = self._commons, self._commons.announcer
        # The broker lives in real time, whatever the station's clock.
        real_time = Clock()
        status_due, changes_shown = 0.0, -1
        # A restarted broker has lost its retained state. It is restored once the backlog is through.
        to_restore = set(announcer.retained)
        while True:
            try:
                if time.monotonic() >= status_due or changes_shown != commons.status_changed.times_fired:
                    status_due, changes_shown = time.monotonic() + _STATUS_EVERY_S, commons.status_changed.times_fired
                    await self._publish(client, self._status_message())
                    self._remove_sent()
                await self._send_news(client, to_restore)
            except Denied as denial:
                # The connection is kept, for the topics that are allowed, and the message is tried again.
                self._report(denial)
                self.link.mark_down(str(denial))
                status_due, to_restore = 0.0, set(announcer.retained)
                await real_time.sleep(_AFTER_DENIAL_S)
                continue
            is_drained = self._drained_at == announcer.stored_batches and not announcer.unsent and not to_restore
            if not self.link.is_up and (is_drained or not self._denied):
                self._report(None)
                self.link.mark_up()
            if is_drained and changes_shown == commons.status_changed.times_fired:
                await real_time.wait(announcer.news, status_due - time.monotonic())

    async def _send_news(self, client: BrokerClient, to_restore: set[str]) -> None:
        """Takes what it sends out of `to_restore`."""
        announcer = self._commons.announcer
        for topic in list(announcer.unsent):
            await self._publish(client, announcer.unsent.pop(topic))
            to_restore.discard(topic)
        if announcer.is_flooded:
            # Publishing would fight the archive's thread for the interpreter, and the outbox can wait.
            await asyncio.sleep(0.5)
        to_restore -= (batch := await self._send_stored(client))
        if to_restore and not batch:
            await self._publish(client, announcer.retained[to_restore.pop()])

    def _status_message(self) -> Message:
        return Message(STATUS_TOPIC, to_json(self._status()), True)

    def _report(self, denial: Denied | None) -> None:
        advice = broker.advice_on_denial(self._commons.settings, self._settings)
        message = f"{denial}, and the messages wait in the archive; {advice}"
        self._commons.report(Finding(None, "outlet", self.link.name, "warning" if denial else None, message))

    async def _send_stored(self, client: BrokerClient) -> set[str]:
        """Sends a batch from the outbox, one at a time to keep their order, and gives their topics."""
        announcer = self._commons.announcer
        stored_batches = announcer.stored_batches
        if stored_batches == self._drained_at:
            return set()
        most = _BATCH_IN_A_FLOOD if announcer.is_flooded else _BATCH
        batch = await self._commons.archivist.read(lambda archive: announcer.waiting(archive, self._sent_id, most))
        for message_id, message in batch:
            if message:
                await self._publish(client, message)
            self._sent_id = message_id
        self._drained_at = stored_batches if len(batch) < most else -1
        return {message.topic for _, message in batch if message}

    async def _publish(self, client: BrokerClient, message: Message) -> None:
        self._denied.add(message.topic)
        await client.publish(self._in_full(message))
        self._denied.remove(message.topic)

    def _in_full(self, message: Message) -> Message:
        return message._replace(topic=self._prefix + message.topic)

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
