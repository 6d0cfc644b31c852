"""The interface that every layer implements."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from groundstation.base.tables import Table
from groundstation.mission.layers.joining import Joiner, Unwrapped
from groundstation.mission.primitives.arguments import Argument
from groundstation.mission.primitives.cursor import DecodeError

COUNT = "command_count"
"""The name of the command counter in a formula."""

Direction = Literal["downlink", "uplink"]
Numbers = Mapping[str, float]
NextCount = Callable[[str], int]


class Payload(NamedTuple):
    """The bytes inside a layer, and the numbers that were read from the headers around them."""

    data: bytes
    numbers: dict[str, float | None]


@dataclass(frozen=True)
class Tag:
    """A part of a command that a layer computes from the other bytes, such as an HMAC."""

    size_bytes: int
    compute: Callable[[bytes, int, bytes], bytes]
    """Takes the whole command, the tag's offset in it and the satellite's key, and returns the tag."""


Part = Argument | Tag


class Wrapping(NamedTuple):
    """The parts that one layer puts before and after the bytes inside it."""

    head: list[Part]
    tail: list[Part]


class Surroundings(NamedTuple):
    """What a layer knows of the command that it wraps."""

    head_bytes: int
    """The size of the outer layers' heads, which is the offset at which this layer starts."""
    tail_bytes: int
    """The size of the outer layers' tails."""
    settings: Mapping[str, object]
    """The `set` tables of the mission and the command, merged."""


class Layer(Table):
    """One protocol layer. A subclass's fields are its options in a mission file. By default it changes nothing."""

    type: str

    only_for: ClassVar[Direction | None] = None
    """The one direction in which the layer can be used, or None for both."""
    one_way_options: ClassVar[Mapping[str, Direction]] = {}
    """The options that apply in one direction only."""
    is_coding: ClassVar[bool] = False
    """It changes every byte, where other layers only add some. It implements `encode` in place of `wrap`."""
    is_frame: ClassVar[bool] = False
    """It is a whole frame by itself, with no AX.25 header before it unless the mission names one."""
    link_framing: ClassVar[str | None] = None
    """The framing in which its packets usually go over a cable, if it is the outermost layer."""
    source_names: ClassVar[tuple[str, ...]] = ()
    """Those of its numbers that say what made a packet, and so stay the same when it is sent again."""
    has_pus_verification: ClassVar[bool] = False
    """Used in both directions, it has PUS service 1 report on each command."""

    @property
    def names(self) -> list[str]:
        """The names of the numbers that `unwrap` gives."""
        return []

    @property
    def is_selective(self) -> bool:
        """Whether `unwrap` rejects foreign frames so reliably that a packet needs no `match`."""
        return False

    @property
    def needs_key(self) -> bool:
        """Whether it needs the key in the satellite's `key_file`."""
        return False

    def limited_to(self, direction: Direction) -> list[str]:
        """Return those of the layer's type and given options that apply only in this direction."""
        options = [name for name in self.model_fields_set if self.one_way_options.get(name) == direction]
        return sorted([self.type, *options] if self.only_for == direction else options)

    def downlink_mistakes(self) -> Iterable[str]:
        """Yield whatever keeps the layer, with these options, from reading telemetry."""
        return ()

    def split(self, data: bytes, joiner: Joiner) -> Iterable[bytes]:
        """Split received bytes into this layer's packets, each of which is then unwrapped."""
        return (data,)

    def unwrap(self, data: bytes) -> Payload:
        """Take the layer off one received packet.

        Raise `DecodeError` if the bytes are not of this layer, and `CorruptionError` if their checksum is wrong. The
        second also keeps a packet that matches anything from reading them. Both are in primitives/cursor.py.
        """
        return Payload(data, {})

    def join(self, packet: Unwrapped, joiner: Joiner) -> Iterable[Unwrapped]:
        """Return the packets that end in what `unwrap` has just given. Override it if packets can span frames."""
        return (packet,)

    def cut(self, packet: Unwrapped, size_bytes: int) -> tuple[Unwrapped, Unwrapped | DecodeError | None]:
        """Return a packet whose fields took this many bytes, and any that follows it directly.

        Override it in an innermost layer whose packets have no length, so that only their fields show where they end.
        """
        return packet, None

    def wrap(self, around: Surroundings) -> Wrapping:
        """Return the parts that the layer puts around a command. headers.py has functions that make them.

        Offsets and `bytes_left` count in the whole command, outer layers included. So a length byte and a sum are:

            inside = f"bytes_left - {around.tail_bytes + 1}"
            head = header_parts((("length", 8),), {"length": inside})
            return Wrapping(head, [checksum_part("sum8", first=around.head_bytes)])
        """
        return Wrapping([], [])

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        """Put the layer around a packet as the satellite would, for the simulator. It may take several frames.

        `numbers` has those that the packet decides. `count` gives the next number of the sequence of a name.
        """
        return [self.encode(data)]

    def encode(self, data: bytes) -> bytes:
        """Apply the layer's coding to a finished command."""
        return data
