"""Applies a list of layers, given outermost first, in either direction."""

from collections.abc import Iterator, Mapping, Sequence

from groundstation.mission.layers.base import Layer, Part, Surroundings, Tag, Wrapping
from groundstation.mission.layers.joining import Joiner, Unwrapped
from groundstation.mission.primitives.cursor import DecodeError
from groundstation.mission.primitives.types import width_of

MAX_PACKETS_IN_A_FRAME = 1024
PIECE = DecodeError("it is only a piece of a packet")
"""Keeps the place of what completes no packet, so that a packet has the same place under every list of layers."""


class Stack:
    """The downlink's layers from the outermost down to one of them. The root has none.

    Lists of layers that begin alike share that beginning, so no frame is counted in its stream twice.
    """

    def __init__(self, outer: "Stack | None" = None, layer: Layer | None = None) -> None:
        self._outer, self._layer = outer, layer
        self._inner: dict[Layer, Stack] = {}
        self._names = ""
        if outer and layer:
            # Two lists may have a layer of one type in the same place, with different options.
            twins = sum(each.type == layer.type for each in outer._inner)
            self._names = f"{outer._names}/{layer.type}{twins or ''}"

    def with_layers(self, layers: Sequence[Layer]) -> "Stack":
        """Return the stack that has these layers inside this one."""
        stack = self
        for layer in layers:
            if layer not in stack._inner:
                stack._inner[layer] = Stack(stack, layer)
            stack = stack._inner[layer]
        return stack

    def unwrap(self, found: "Found", joiner: Joiner) -> list[Unwrapped | DecodeError]:
        """Take the layers off. Return one entry for each packet inside: itself, or the error that a layer raised."""
        if (packets := found.get(self)) is not None:
            return packets
        assert self._outer and self._layer, "the root's packet is the frame's payload, which the caller gives"
        packets = found[self] = []
        for outer in self._outer.unwrap(found, joiner):
            joiner.layer_names = self._names
            packets += [outer] if isinstance(outer, DecodeError) else _unwrap_one(self._layer, outer, joiner)
        if len(packets) > MAX_PACKETS_IN_A_FRAME:
            joiner.warnings.append(f"only the first {MAX_PACKETS_IN_A_FRAME} of its {len(packets)} packets are read")
            del packets[MAX_PACKETS_IN_A_FRAME:]
        return packets


Found = dict[Stack, list[Unwrapped | DecodeError]]
"""What each stack has found in one frame so far."""


def _unwrap_one(layer: Layer, outer: Unwrapped, joiner: Joiner) -> Iterator[Unwrapped | DecodeError]:
    for packet in layer.split(outer.data, joiner):
        try:
            data, numbers = layer.unwrap(packet)
        except DecodeError as error:
            yield error
            continue
        whole = outer.whole if len(packet) == len(outer.data) else packet
        inner = Unwrapped(data, outer.numbers | numbers, whole, outer.began, outer.is_imported, outer.is_joined)
        joined = list(layer.join(inner, joiner))
        yield from joined if joined else [PIECE]


def wrappings(layers: Sequence[Layer], settings: Mapping[str, object]) -> list[Wrapping]:
    """Return the parts that each layer puts around a command."""
    found = []
    head_bytes = tail_bytes = 0
    for layer in layers:
        wrapping = layer.wrap(Surroundings(head_bytes, tail_bytes, settings))
        found.append(wrapping)
        head_bytes += _size_bytes(wrapping.head)
        tail_bytes += _size_bytes(wrapping.tail)
    return found


def apply_codings(layers: Sequence[Layer], data: bytes) -> bytes:
    """Apply the coding layers to a finished command. They lie outside all the other layers."""
    for layer in reversed(layers):
        data = layer.encode(data)
    return data


def _size_bytes(parts: list[Part]) -> int:
    return sum(8 * each.size_bytes if isinstance(each, Tag) else width_of(each.type) for each in parts) // 8
