"""The parts that layers put before and after a command."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from groundstation.errors import StationError
from groundstation.mission.arguments import Argument
from groundstation.mission.checksums import Checksum
from groundstation.mission.formula import Formula
from groundstation.mission.layers import CCSDS_HEADER, CSP_CRC, CSP_HAS_CRC, CSP_HEADERS, PUS_CRC, BitLayout, Layer
from groundstation.mission.spellings import width_of
from groundstation.protocol import coding
from groundstation.protocol.bits import ByteOrder

ALL_REPORTS = 0b1111
COUNT = "command_count"


@dataclass(frozen=True)
class Tag:
    """The place of an HMAC in a command, and the bytes that it is taken over."""

    hash: str
    size_bytes: int
    first: int
    bytes_after_end: int


Part = Argument | Tag


def wrapping(layers: Sequence[Layer], settings: Mapping[str, object]) -> list[tuple[list[Part], list[Part]]]:
    """For each layer, the outermost first: what goes before the bytes inside it, and what after."""
    found: list[tuple[list[Part], list[Part]]] = []
    before = after = 0
    for layer in layers:
        if layer.type in CSP_HEADERS:
            found.append(_csp(layer, before, settings))
        elif layer.type in ("ccsds", "pus"):
            found.append(_space_packet(layer, before, after))
        elif layer.type == "hmac":
            found.append(_hmac(layer, before, after))
        else:
            continue
        before, after = before + _size_bytes(found[-1][0]), after + _size_bytes(found[-1][1])
    return found


def coded(layers: Sequence[Layer], data: bytes) -> bytes:
    """Applies the layers that change every byte. They lie outside all the others."""
    for layer in reversed(layers):
        if layer.type == "scrambler":
            data = coding.scramble(data, layer.scrambling)
        elif layer.type == "hex":
            data = data.hex().upper().encode()
        elif layer.type == "reed-solomon":
            if len(data) + layer.parity_bytes > coding.BLOCK_BYTES:
                raise StationError(f"its {len(data)} bytes do not fit one Reed-Solomon block")
            data = layer.code.encode(data)
    return data


def _size_bytes(parts: list[Part]) -> int:
    return sum(8 * each.size_bytes if isinstance(each, Tag) else width_of(each.type) for each in parts) // 8


def _header(layout: BitLayout, usual: Mapping[str, int | str], order: ByteOrder = "big") -> list[Part]:
    """A field that has no usual value is left for the mission to `set`."""
    parts: list[Part] = []
    for name, width in layout if order == "big" else reversed(layout):
        given = usual.get(name)
        how = {"fill": Formula(given)} if isinstance(given, str) else {"value": given}
        parts.append(Argument.model_construct(name=name, type=f"u{width}", byte_order=order, **how))
    return parts


def _crc(name: str, width: int, first: int) -> list[Part]:
    return [Argument(type=f"u{width}", byte_order="big", checksum=Checksum(name=name, first=first))]


def _csp(layer: Layer, before: int, settings: Mapping[str, object]) -> tuple[list[Part], list[Part]]:
    flags = settings.get("csp_flags")
    has_crc = isinstance(flags, int) and flags & CSP_HAS_CRC if layer.crc is None else layer.crc
    # Like libcsp, each command comes from another of the ports that no service has, and the reply goes to that.
    usual = {"csp_priority": 2, "csp_flags": CSP_HAS_CRC if has_crc else 0, "csp_source_port": f"32 + {COUNT} % 32"}
    head = _header(CSP_HEADERS[layer.type], usual, layer.byte_order)  # type: ignore[arg-type]
    return head, _crc(CSP_CRC, 32, before + (0 if layer.crc_covers_header else _size_bytes(head))) if has_crc else []


def _space_packet(layer: Layer, before: int, after: int) -> tuple[list[Part], list[Part]]:
    is_pus = layer.type == "pus"
    usual: dict[str, int | str] = {
        "ccsds_version": 0,
        "packet_type": 1,
        "has_secondary_header": int(is_pus),
        "sequence_flags": 0b11,
        "sequence_count": COUNT,
        "data_length": f"bytes_left - {after + 1}",
        "pus_version": 2 if layer.version == "C" else 1,
        "ack_flags": ALL_REPORTS,
        "source_id": 0,
        "pus_spare": 0,
    }
    head = _header(CCSDS_HEADER + (layer.pus_header(is_command=True) if is_pus else ()), usual)
    return head, _crc(PUS_CRC, 16, before) if is_pus and layer.crc is not False else []


def _hmac(layer: Layer, before: int, after: int) -> tuple[list[Part], list[Part]]:
    full_bytes = hashlib.new(layer.hash).digest_size
    if (layer.tag_bytes or 0) > full_bytes:
        raise StationError(f"tag_bytes is more than the {full_bytes} that {layer.hash} gives")
    tag = Tag(layer.hash, layer.tag_bytes or full_bytes, before if layer.first is None else layer.first, after)
    count = _header((("hmac_count", 8 * layer.count_bytes),), {"hmac_count": COUNT}, layer.byte_order)
    count = count if layer.count_bytes else []
    return ([tag, *count], []) if layer.at == "start" else ([], [*count, tag])
