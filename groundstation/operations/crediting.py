"""Whose frame is this, and what does it say?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.messages.modem import Measurement
from groundstation.mission.decode import Decoded, Decoder, Readings
from groundstation.mission.model import Mission
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import Contents, Frame
from groundstation.serialise import members
from groundstation.settings.load import UNKNOWN
from groundstation.times import Instant

ACKNOWLEDGEMENT = "acknowledgement"


@dataclass(frozen=True, slots=True)
class Credited:
    """A frame, with the satellite that it is taken to come from and what that satellite's mission makes of it."""

    frame: Frame
    contents: Contents | None
    mission: Mission | None = None
    decoded: Decoded | None = None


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
    channel: str | None = None
    stale: str | None = None
    """Why this is an old packet, whose values are left out."""
    ebn0_db: float | None = None
    """This and the rest come only from our own modem."""
    frequency_offset_hz: float | None = None
    frequency_hz: float | None = None
    repaired: bool = False
    rate_bps: float | None = None


def credit(decoders: Sequence[Decoder], frame: Frame, antenna_on: str | None = None) -> Credited:
    """By callsign or content. The antenna's direction only breaks a tie: anyone may be heard during a pass."""
    claims = [(decoder, contents) for decoder in decoders if (contents := decoder.own_contents(frame))]
    if len(claims) > 1:
        claims = [(decoder, contents) for decoder, contents in claims if decoder.mission.name == antenna_on]
    if not claims:
        return Credited(frame, frame.contents())
    decoder, contents = claims[0]
    mission, decoded = decoder.mission, decoder.decode(frame)
    if decoded is None and mission.is_acknowledged and is_acknowledgement(contents.info):
        decoded = Decoded(ACKNOWLEDGEMENT, Readings())
    return Credited(frame, contents, mission, decoded)


def summary(
    credited: Credited,
    time: Instant | None = None,
    frame_id: int | None = None,
    antenna_on: str | None = None,
    channel: str | None = None,
    stale: str | None = None,
    measurement: Measurement | None = None,
) -> FrameSummary:
    contents, decoded = credited.contents, credited.decoded
    # A history packet's own fields describe its records, not the satellite's present state.
    readings = decoded.readings if decoded and decoded.records is None and not stale else Readings()
    return FrameSummary(
        frame_id,
        time,
        credited.mission.name if credited.mission else UNKNOWN,
        credited.frame.data,
        contents.source if contents else None,
        contents.destination if contents else None,
        decoded.packet if decoded else None,
        readings.values,
        readings.text,
        [record.values for record in (decoded and decoded.records) or []],
        antenna_on,
        channel,
        stale,
        **(members(measurement) if measurement else {}),
    )
