"""Messages that the broker has yet to take."""

from collections.abc import Mapping

from groundstation.archive.database import Database
from groundstation.messages.published import Message
from groundstation.serialise import whole_numbers_as_json

MAX_MESSAGES = 2_000_000


class Outbox:
    """Keeps messages in order until the broker has taken them."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, *messages: Message) -> None:
        self._database.insert("INSERT INTO outbox (topic, payload, retain)", messages)

    def next_id(self) -> int:
        return self._database.next_id("outbox")

    def add_at(self, messages: Mapping[int, Message]) -> None:
        """By their ids. Within one transaction, the caller uses every id from `next_id` to its last."""
        self._database.insert("INSERT INTO outbox", [(number, *each) for number, each in messages.items()])

    def add_pairs_at(self, topics: tuple[str, str], payloads: Mapping[int, int | None]) -> None:
        """Likewise, but each payload goes on both topics, at its id and the next. SQLite makes these rows itself."""
        pairs = "SELECT key + column1, column2, value, 0 FROM json_each(?) CROSS JOIN (VALUES (0, ?), (1, ?))"
        self._database.run(f"INSERT INTO outbox {pairs}", [whole_numbers_as_json(payloads), *topics])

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
        """Drops the oldest past the limit, and says how many. What they announced is still in the archive."""
        return self._database.run(
            "DELETE FROM outbox WHERE id <= (SELECT max(id) FROM outbox) - ?", [MAX_MESSAGES]
        ).rowcount
