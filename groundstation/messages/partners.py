"""What stations that share a satellite tell each other."""

from __future__ import annotations

import hmac
from dataclasses import dataclass, replace

from groundstation.base.serialise import to_json
from groundstation.base.times import Instant


@dataclass(frozen=True)
class UplinkNotice:
    """One station's counter, and its promise to keep quiet."""

    satellite: str
    station: str
    time: Instant
    counter: int | None
    quiet_until: Instant | None
    """When its promise ends, or None while it may want to transmit."""
    stations: list[str]
    """The stations that take turns, as this one lists them. All must have the same list, and the same `turn_s`."""
    turn_s: float
    tag: str | None = None

    def signed(self, key: bytes | None) -> UplinkNotice:
        """Return the notice signed with the satellite's key.

        The signed text begins as no command does, so its tag is of no use on the air.
        """
        text = b"\0uplink notice\0" + to_json(replace(self, tag=None)).encode()
        return replace(self, tag=hmac.digest(key, text, "sha256")[:16].hex() if key else None)
