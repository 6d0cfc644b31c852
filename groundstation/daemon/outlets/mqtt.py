"""The MQTT outlet. It only publishes; partners/listener.py subscribes."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from groundstation.archive.archive import Archive
from groundstation.archive.old_outbox import is_reference, referred_to
from groundstation.archive.outbox import Outbox
from groundstation.base.clock import Clock
from groundstation.base.errors import StationError, cause
from groundstation.base.serialise import to_json
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.base.stores import StoreWriter
from groundstation.devices import broker
from groundstation.devices.broker import BrokerClient
from groundstation.devices.link import Denied, LinkError, PeerLink
from groundstation.messages.published import Message
from groundstation.messages.status import Status
from groundstation.operations.alarms import Finding
from groundstation.settings.sections import MqttSection

STATUS_TOPIC = "status"
_STATUS_EVERY_S = 5.0
_AFTER_DENIAL_S = 2.0
_BATCH = 100


class MqttOutlet:
    """Publishes the outbox, the newest state and the status, at the broker's pace."""

    def __init__(
        self,
        context: DaemonContext,
        store: StoreWriter[Outbox],
        settings: MqttSection,
        link: PeerLink,
        status: Callable[[], Status],
    ) -> None:
        self._context, self._settings, self.link, self._status = context, settings, link, status
        self._store = store
        self._prefix = f"groundstation/{context.settings.name}/"
        offline = {"station": context.settings.name, "state": "offline", "online": False}
        self._offline = Message(STATUS_TOPIC, to_json(offline), True)
        self._sent_id = self._removed_id = 0
        self._denied: set[str] = set()
        """The topics whose last message the broker has not taken."""
        self._drained_at = -1
        """The publisher's count of stored batches when the outbox was last found to hold no more."""

    async def run(self) -> None:
        if self._settings.embedded:
            await asyncio.sleep(0.1)  # Our own broker is just starting.
        await self.link.keep(self._session)

    async def _session(self) -> None:
        settings, will = self._context.settings, self._with_prefix(self._offline)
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
        """Check by an echo that the broker takes our messages, since one of MQTT 3.1.1 acknowledges what it drops."""
        is_sure = client.gives_reasons or self._settings.embedded  # Our own broker has no access list.
        is_sure = is_sure or await client.publish_and_hear(self._with_prefix(self._status_message()))
        self.link.set_notes([] if is_sure else [broker.CANNOT_TELL])

    async def _pump(self, client: BrokerClient) -> None:
        context, publisher = self._context, self._context.publisher
        # The broker lives in real time, whatever the station's clock.
        real_time = Clock()
        status_due, changes_shown = 0.0, -1
        # A restarted broker has lost its retained state. It is restored once the backlog is through.
        to_restore = set(publisher.retained)
        while True:
            try:
                if time.monotonic() >= status_due or changes_shown != context.status_changed.times_fired:
                    status_due, changes_shown = time.monotonic() + _STATUS_EVERY_S, context.status_changed.times_fired
                    await self._publish(client, self._status_message())
                    self._remove_sent()
                await self._send_more(client, to_restore)
            except Denied as denial:
                # The connection is kept, for the topics that are allowed, and the message is tried again.
                self._report(denial)
                self.link.mark_down(str(denial))
                status_due, to_restore = 0.0, set(publisher.retained)
                await real_time.sleep(_AFTER_DENIAL_S)
                continue
            is_drained = self._drained_at == publisher.stored_batches and not publisher.unsent_topics and not to_restore
            if not self.link.is_up and (is_drained or not self._denied):
                self._report(None)
                self.link.mark_up()
            if is_drained and changes_shown == context.status_changed.times_fired:
                await real_time.wait(publisher.has_more, status_due - time.monotonic())

    async def _send_more(self, client: BrokerClient, to_restore: set[str]) -> None:
        """Send the unsent states, a batch of the outbox, or a retained message. Take their topics from `to_restore`."""
        publisher = self._context.publisher
        for topic in publisher.unsent_topics:
            await self._publish(client, publisher.take_unsent(topic))
            to_restore.discard(topic)
        batch = await self._send_stored(client)
        to_restore -= batch
        if to_restore and not batch:
            await self._publish(client, publisher.retained[to_restore.pop()])

    def _status_message(self) -> Message:
        return Message(STATUS_TOPIC, to_json(self._status()), True)

    def _report(self, denial: Denied | None) -> None:
        advice = broker.advice_on_denial(self._context.settings, self._settings)
        message = f"{denial}, and the messages wait in the archive; {advice}"
        self._context.report(Finding(None, "outlet", self.link.name, "warning" if denial else None, message))

    async def _send_stored(self, client: BrokerClient) -> set[str]:
        """Send a batch from the outbox, one at a time to keep their order, and return their topics."""
        stored_batches = self._context.publisher.stored_batches
        if stored_batches == self._drained_at:
            return set()
        batch = await self._context.archive.read(self._next_messages)
        for message_id, message in batch:
            if message:
                await self._publish(client, message)
            self._sent_id = message_id
        self._drained_at = stored_batches if len(batch) < _BATCH else -1
        return {message.topic for _, message in batch if message}

    def _next_messages(self, archive: Archive) -> list[tuple[int, Message | None]]:
        """Read the next rows of the outbox with their ids. An old reference to a deleted frame gives None."""

        def resolved(row: Message) -> Message | None:
            if not is_reference(row):
                return row
            event = referred_to(archive, row)
            return next(iter(self._context.publisher.messages_for([event] if event else [])), None)

        return [(number, resolved(row)) for number, row in archive.outbox.after(self._sent_id, _BATCH)]

    async def _publish(self, client: BrokerClient, message: Message) -> None:
        self._denied.add(message.topic)
        await client.publish(self._with_prefix(message))
        self._denied.remove(message.topic)

    def _with_prefix(self, message: Message) -> Message:
        return message._replace(topic=self._prefix + message.topic)

    def _remove_sent(self) -> None:
        """Delete the sent messages, now and then to spare the disk. After a crash a few go twice, with the same ids."""
        if self._sent_id > self._removed_id:
            self._removed_id = sent_id = self._sent_id
            self._store.write_if_possible(lambda store: store.remove_through(sent_id))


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
