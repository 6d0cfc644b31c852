"""Identifies the satellite that sent a frame, and decodes the frame by its mission."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from groundstation.base.serialise import members
from groundstation.base.times import Instant
from groundstation.messages.modem import Measurement
from groundstation.mission.decode.decoder import Decoded, Decoder, DecodeResult, Readings
from groundstation.mission.model import Mission
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import Contents, Frame
from groundstation.settings.load import UNKNOWN

ACKNOWLEDGEMENT = "acknowledgement"


@dataclass(frozen=True, slots=True)
class IdentifiedFrame:
    """A frame, with the satellite that it is taken to come from and what that satellite's mission makes of it."""

    frame: Frame
    contents: Contents | None
    mission: Mission | None = None
    decoded: Decoded | None = None
    reason: str | None = None


@dataclass(frozen=True)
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
    """The measured Eb/N0. This and the next four fields come only from our own modem."""
    frequency_offset_hz: float | None = None
    frequency_hz: float | None = None
    repaired: bool = False
    rate_bps: float | None = None
    partners: tuple[str, ...] = ()
    """The partner stations that heard it. If there is no `channel`, only they did."""


def identify(decoders: Sequence[Decoder], frame: Frame, antenna_on: str | None = None) -> IdentifiedFrame:
    """Identify and decode a frame, by its callsign or its content.

    The antenna's direction only breaks a tie, since anyone may be heard during a pass.
    """
    claims, reason = [], None
    for decoder in decoders:
        verdict = decoder.read(frame)
        if verdict.claim:
            claims.append((decoder.mission, verdict))
        reason = verdict.reason
    if not claims:
        return _unclaimed(frame, reason if len(decoders) == 1 else "no mission's callsign or packet matches it")
    if len(claims) > 1 and len(claims := _strongest_claims(claims)) > 1:
        rivals = " and ".join(mission.name for mission, _ in claims[:5])
        if not (claims := [each for each in claims if each[0].name == antenna_on]):
            return _unclaimed(frame, f"{rivals} match it equally, and the antenna was on none of them")
    mission, verdict = claims[0]
    contents = verdict.contents
    if verdict.decoded is None and contents and mission.is_acknowledged and is_acknowledgement(contents.info):
        return IdentifiedFrame(frame, contents, mission, Decoded(ACKNOWLEDGEMENT, Readings()))
    return IdentifiedFrame(frame, contents, mission, verdict.decoded, verdict.reason)


def _strongest_claims(claims: list[tuple[Mission, DecodeResult]]) -> list[tuple[Mission, DecodeResult]]:
    # One mission's callsign against another's content is a real conflict, which the stronger claim does not settle.
    if len({_names_the_source(*each) for each in claims}) > 1:
        return claims
    strongest = max(verdict.claim for _, verdict in claims)
    return [each for each in claims if each[1].claim == strongest]


def _names_the_source(mission: Mission, verdict: DecodeResult) -> bool:
    is_addressed = verdict.contents is not None and verdict.contents.source is not None
    return is_addressed and bool(mission.callsign or any(packet.match.source for packet in mission.packets))


def _unclaimed(frame: Frame, reason: str | None) -> IdentifiedFrame:
    return IdentifiedFrame(frame, frame.contents() if frame.has_addresses else None, None, None, reason)


def summary(
    identified: IdentifiedFrame,
    time: Instant | None = None,
    frame_id: int | None = None,
    antenna_on: str | None = None,
    channel: str | None = None,
    stale: str | None = None,
    measurement: Measurement | None = None,
) -> FrameSummary:
    contents, decoded = identified.contents, identified.decoded
    # A history packet's own fields describe its records, not the satellite's present state.
    readings = decoded.readings if decoded and decoded.records is None and not stale else Readings()
    return FrameSummary(
        frame_id,
        time,
        identified.mission.name if identified.mission else UNKNOWN,
        identified.frame.data,
        contents.source if contents else None,
        contents.destination if contents else None,
        decoded.packet if decoded else None,
        readings.values,
        readings.text,
        [record.values for record in decoded.records] if decoded and decoded.records else [],
        antenna_on,
        channel,
        stale,
        identified.reason,
        **(members(measurement) if measurement else {}),
    )
