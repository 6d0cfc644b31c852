"""Whose frame is this, and what does it say?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.protocol import ax25
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.settings.load import UNKNOWN
from groundstation.times import Instant

ACKNOWLEDGEMENT = "acknowledgement"


@dataclass(frozen=True, slots=True)
class FrameSummary:
    """A frame as MQTT and the CLI show it."""

    id: int | None
    time: Instant | None
    satellite: str
    hex: bytes
    source: str | None
    destination: str | None
    packet: str | None
    values: dict[str, float | None]
    text: dict[str, str]
    records: list[dict[str, float | None]]
    antenna_on: str | None = None


def credit(
    decoders: Sequence[Decoder], frame: bytes, antenna_on: str | None = None
) -> tuple[Decoder | None, Decoded | None]:
    """By callsign or content. The antenna's direction only breaks a tie: anyone may be heard during a pass."""
    header = ax25.decode(frame)
    if header is None:
        return None, None
    claimants = [decoder for decoder in decoders if decoder.claims(header)]
    if len(claimants) > 1:
        claimants = [decoder for decoder in claimants if decoder.mission.name == antenna_on]
    if not claimants:
        return None, None
    mission = claimants[0].mission
    decoded = claimants[0].decode(frame)
    if (
        decoded is None
        and mission.commands
        and mission.commanding.envelope != "plain"
        and is_acknowledgement(header.info)
    ):
        decoded = Decoded(ACKNOWLEDGEMENT, Readings())
    return claimants[0], decoded


def summary(
    frame: bytes,
    satellite: str | None,
    decoded: Decoded | None,
    time: Instant | None = None,
    frame_id: int | None = None,
    antenna_on: str | None = None,
) -> FrameSummary:
    header = ax25.decode(frame)
    # A history packet's own fields describe its records, not the satellite's present state.
    readings = decoded.readings if decoded and decoded.records is None else Readings()
    return FrameSummary(
        frame_id,
        time,
        satellite or UNKNOWN,
        frame,
        header.source if header else None,
        header.destination if header else None,
        decoded.packet if decoded else None,
        readings.values,
        readings.text,
        [record.values for record in (decoded and decoded.records) or []],
        antenna_on,
    )
