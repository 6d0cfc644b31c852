"""The queue of MQTT messages that the broker has yet to take."""

from groundstation.archive.database import Database
from groundstation.messages.published import Message

MAX_MESSAGES = 2_000_000


class Outbox:
    """Keeps messages in order until the broker has taken them."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, *messages: Message) -> None:
        self._database.insert("INSERT INTO outbox (topic, payload, retain)", messages)

    def after(self, message_id: int, most: int) -> list[tuple[int, Message]]:
        rows = self._database.run("SELECT * FROM outbox WHERE id > ? ORDER BY id LIMIT ?", [message_id, most])
        return [(number, Message(topic, payload, bool(retain))) for number, topic, payload, retain in rows]

    def remove_through(self, message_id: int) -> None:
        self._database.run("DELETE FROM outbox WHERE id <= ?", [message_id])

    def count(self) -> int:
        ends = "SELECT (SELECT max(id) FROM outbox) - (SELECT min(id) FROM outbox) + 1"
        return int(self._database.one(ends) or 0)

    def is_overfull(self) -> bool:
        return self.count() > MAX_MESSAGES

    def trim(self) -> int:
        """Drop the oldest messages past the limit, and return how many. What they announced is still in the archive."""
        return self._database.run(
            "DELETE FROM outbox WHERE id <= (SELECT max(id) FROM outbox) - ?", [MAX_MESSAGES]
        ).rowcount
