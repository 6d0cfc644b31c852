"""What stations that share a satellite tell each other."""

from __future__ import annotations

import hmac
from dataclasses import dataclass, replace

from groundstation.serialise import to_json
from groundstation.times import Instant


@dataclass(frozen=True)
class UplinkNotice:
    """One station's counter, and its promise to keep quiet."""

    satellite: str
    station: str
    time: Instant
    counter: int | None
    quiet_until: Instant | None
    """None while it may want to transmit."""
    stations: list[str]
    """All that take turns, as this station has them. Every station must have the same, and the same `turn_s`."""
    turn_s: float
    tag: str | None = None

    def signed(self, key: bytes | None) -> UplinkNotice:
        """With the satellite's key. What is signed begins as no command does, so a tag is of no use on the air."""
        text = b"\0uplink notice\0" + to_json(replace(self, tag=None)).encode()
        return replace(self, tag=hmac.digest(key, text, "sha256")[:16].hex() if key else None)
