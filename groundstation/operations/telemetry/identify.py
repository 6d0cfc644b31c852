"""The step from frames to packets: identifies the satellite that sent a frame, and reads the packets that end in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from groundstation.base.times import Instant
from groundstation.mission.decode.decoded import Decoded
from groundstation.mission.decode.decoder import Decoder, DecodeResult, Readings
from groundstation.mission.model import Mission
from groundstation.protocol.envelope import is_acknowledgement
from groundstation.protocol.framing import Contents, Frame
from groundstation.protocol.reassembly import MAX_STREAMS, MAX_WAITING_BYTES, Streams, within_limits

ACKNOWLEDGEMENT = "acknowledgement"

_NO_STREAMS: Streams = {}


@dataclass(slots=True)
class IdentifiedFrame:
    """A frame, with the satellite that it is taken to come from and what that satellite's mission makes of it."""

    frame: Frame
    contents: Contents | None
    mission: Mission | None = None
    packets: Sequence[Decoded] = ()
    """The packets that end in it."""
    reason: str | None = None
    """Why there are none."""
    is_understood: bool = False
    """Whether it has packets, or is in order without any: it is idle, or holds a piece of one."""
    warnings: Sequence[str] = ()
    gaps: Sequence[str] = ()
    """A line for each place before it where frames or segments are missing."""
    frames_missing: int = 0
    is_in_stream: bool = False
    """Whether it was joined with other frames, so that it cannot be explained by itself."""


class PacketReader:
    """Reads frames in the order of their arrival. All that it remembers of them is in `streams`."""

    def __init__(self, decoders: Sequence[Decoder], streams: Mapping[str, Streams] | None = None) -> None:
        self._decoders = decoders
        self.streams = dict(streams or {})
        """For each satellite, the pieces of packets that wait for the rest. What was passed in is never changed."""
        self.changed_streams: dict[str, Streams] = {}
        """Those of the satellites whose streams are no longer as they were passed in."""

    def read(
        self,
        frame: Frame,
        time: Instant | None = None,
        antenna_on: str | None = None,
        *,
        is_imported: bool = False,
        is_repaired: bool = False,
    ) -> IdentifiedFrame:
        """Identify and decode a frame, by its callsign or its content.

        The antenna's direction only breaks a tie, since anyone may be heard during a pass. A frame with guessed bits
        is read by itself, so that it cannot spoil a packet whose other pieces are sound.
        """
        claims, reason = [], None
        for decoder in self._decoders:
            streams = _NO_STREAMS if is_repaired else self.streams.get(decoder.mission.name, _NO_STREAMS)
            result = decoder.read(frame, time, streams, is_imported)
            if result.claim:
                claims.append((decoder.mission, result))
            reason = result.reason
        if not claims:
            return _unclaimed(
                frame, reason if len(self._decoders) == 1 else "no mission's callsign or packet matches it"
            )
        if len(claims) > 1 and len(claims := _strongest_claims(claims)) > 1:
            rivals = " and ".join(mission.name for mission, _ in claims[:5])
            if not (claims := [each for each in claims if each[0].name == antenna_on]):
                return _unclaimed(frame, f"{rivals} match it equally, and the antenna was on none of them")
        mission, result = claims[0]
        contents, joiner = result.contents, result.joiner
        if not result.packets and contents and mission.is_acknowledged and is_acknowledgement(contents.info):
            return IdentifiedFrame(frame, contents, mission, [Decoded(ACKNOWLEDGEMENT, Readings())], None, True)
        identified = IdentifiedFrame(
            frame, contents, mission, result.packets, result.reason, result.is_understood, result.warnings
        )
        if joiner and joiner.changes and not is_repaired:
            identified.gaps, identified.frames_missing = joiner.gaps, joiner.frames_missing
            identified.is_in_stream = True
            identified.warnings = [*result.warnings, *self._keep(mission.name, joiner.changes)]
        return identified

    def _keep(self, satellite: str, changes: Streams) -> list[str]:
        """Take up a frame's changes to its satellite's streams, and return a warning if some had to be dropped."""
        wanted = {**self.streams.get(satellite, {}), **changes}
        self.streams[satellite] = self.changed_streams[satellite] = kept = within_limits(wanted)
        if all(kept.get(name) is stream or not stream.waiting for name, stream in wanted.items()):
            return []
        limits = f"{MAX_WAITING_BYTES >> 20} MiB or {MAX_STREAMS} streams"
        return [f"over {limits} of unfinished packets were waiting, so the oldest are dropped"]


def _strongest_claims(claims: list[tuple[Mission, DecodeResult]]) -> list[tuple[Mission, DecodeResult]]:
    # One mission's callsign against another's content is a real conflict, which the stronger claim does not settle.
    if len({_names_the_source(*each) for each in claims}) > 1:
        return claims
    strongest = max(result.claim for _, result in claims)
    return [each for each in claims if each[1].claim == strongest]


def _names_the_source(mission: Mission, result: DecodeResult) -> bool:
    is_addressed = result.contents is not None and result.contents.source is not None
    return is_addressed and bool(mission.callsign or any(packet.match.source for packet in mission.packets))


def _unclaimed(frame: Frame, reason: str | None) -> IdentifiedFrame:
    return IdentifiedFrame(frame, frame.contents() if frame.has_addresses else None, None, (), reason)
