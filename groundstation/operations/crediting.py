"""Whose frame is this, and what does it say?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.messages.modem import Measurement
from groundstation.mission.decode import Decoded, Decoder, Judgement, Readings
from groundstation.mission.model import Mission
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import Contents, Frame
from groundstation.serialise import members
from groundstation.settings.load import UNKNOWN
from groundstation.times import Instant

ACKNOWLEDGEMENT = "acknowledgement"


@dataclass(slots=True)
class Credited:
    """A frame, with the satellite that it is taken to come from and what that satellite's mission makes of it."""

    frame: Frame
    contents: Contents | None
    mission: Mission | None = None
    decoded: Decoded | None = None
    reason: str | None = None


@dataclass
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
    reason: str | None = None
    """Why it could not be decoded."""
    ebn0_db: float | None = None
    """This and the rest come only from our own modem."""
    frequency_offset_hz: float | None = None
    frequency_hz: float | None = None
    repaired: bool = False
    rate_bps: float | None = None
    partners: tuple[str, ...] = ()
    """Other stations that heard it. Without a `channel`, only they did."""


def credit(decoders: Sequence[Decoder], frame: Frame, antenna_on: str | None = None) -> Credited:
    """By callsign or content. The antenna's direction only breaks a tie: anyone may be heard during a pass."""
    claims, reason = [], None
    for decoder in decoders:
        verdict = decoder.read(frame)
        if verdict.claim:
            claims.append((decoder.mission, verdict))
        reason = verdict.reason
    if not claims:
        return _unclaimed(frame, reason if len(decoders) == 1 else "no mission's callsign or packet matches it")
    if len(claims) > 1 and len(claims := _surest(claims)) > 1:
        rivals = " and ".join(mission.name for mission, _ in claims[:5])
        if not (claims := [each for each in claims if each[0].name == antenna_on]):
            return _unclaimed(frame, f"{rivals} match it equally, and the antenna was on none of them")
    mission, verdict = claims[0]
    contents = verdict.contents
    if verdict.decoded is None and contents and mission.is_acknowledged and is_acknowledgement(contents.info):
        return Credited(frame, contents, mission, Decoded(ACKNOWLEDGEMENT, Readings()))
    return Credited(frame, contents, mission, verdict.decoded, verdict.reason)


def _surest(claims: list[tuple[Mission, Judgement]]) -> list[tuple[Mission, Judgement]]:
    # One mission's callsign against another's content is a real conflict, which sureness does not settle.
    if len({_names_the_source(*each) for each in claims}) > 1:
        return claims
    surest = max(verdict.claim for _, verdict in claims)
    return [each for each in claims if each[1].claim == surest]


def _names_the_source(mission: Mission, verdict: Judgement) -> bool:
    is_addressed = verdict.contents is not None and verdict.contents.source is not None
    return is_addressed and bool(mission.callsign or any(packet.match.source for packet in mission.packets))


def _unclaimed(frame: Frame, reason: str | None) -> Credited:
    return Credited(frame, frame.contents() if frame.has_addresses else None, None, None, reason)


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
        [record.values for record in decoded.records] if decoded and decoded.records else [],
        antenna_on,
        channel,
        stale,
        credited.reason,
        **(members(measurement) if measurement else {}),
    )
