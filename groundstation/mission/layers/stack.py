"""Applies a list of layers, given outermost first, in either direction."""

from collections.abc import Iterator, Mapping, Sequence

from groundstation.mission.layers.base import Layer, Part, Payload, Surroundings, Tag, Wrapping
from groundstation.mission.primitives.cursor import DecodeError
from groundstation.mission.primitives.types import width_of

MAX_PACKETS_IN_A_FRAME = 64


def unwrap(layers: Sequence[Layer], data: bytes) -> list[Payload | DecodeError]:
    """Take the layers off. Return one entry for each packet inside: its payload, or the error that a layer raised."""
    packets: list[Payload | DecodeError] = [Payload(data, {})]
    for layer in layers:
        packets = [inner for outer in packets for inner in _unwrap_one(layer, outer)]
    return packets[:MAX_PACKETS_IN_A_FRAME]


def _unwrap_one(layer: Layer, outer: Payload | DecodeError) -> Iterator[Payload | DecodeError]:
    if isinstance(outer, DecodeError):
        yield outer
        return
    for packet in layer.split(outer.data):
        try:
            data, numbers = layer.unwrap(packet)
            yield Payload(data, outer.numbers | numbers)
        except DecodeError as error:
            yield error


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
