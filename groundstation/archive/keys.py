"""Small values that are kept under a key, such as an operator's hold on the antenna."""

from typing import Any

from groundstation.archive.database import Database


class KeyStore:
    """Reads and writes the keys that begin with certain prefixes, and no others."""

    def __init__(self, database: Database, *prefixes: str) -> None:
        self._database, self._prefixes = database, prefixes

    def recall(self, key: str, default: Any = None) -> Any:
        return self._database.recall(self._checked(key), default)

    def remember(self, key: str, value: object) -> None:
        self._database.remember(self._checked(key), value)

    def _checked(self, key: str) -> str:
        if not key.startswith(self._prefixes):
            raise KeyError(f"{key} belongs to another part")
        return key
