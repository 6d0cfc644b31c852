"""Takes the layers off what a satellite sent."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from groundstation.mission.checksums import named_checksum
from groundstation.mission.cursor import Damaged, Misfit
from groundstation.mission.layers import (
    APRS_NAMES,
    CCSDS_HEADER,
    CSP_CRC,
    CSP_HAS_CRC,
    CSP_HEADERS,
    PUS_CRC,
    BitLayout,
    Layer,
)
from groundstation.protocol import coding, space_packets
from groundstation.protocol.bits import ByteOrder

MAX_PACKETS_IN_A_FRAME = 64
_NUMBER = rb" *(-?\d{1,20}(?:\.\d{1,20})?)?"
_APRS_REPORT = re.compile(rb"T#(?:MIC,?|(\d{1,9}),)" + b",".join([_NUMBER] * 5) + rb",([01]{8}),?")
_APRS_COMMENT = re.compile(rb"\|((?:[!-{]{2}){2,7})\|")


class Payload(NamedTuple):
    """What is inside the layers, and the numbers that their headers held."""

    data: bytes
    found: dict[str, float | None]


def unwrap(layers: Sequence[Layer], data: bytes) -> list[Payload | Misfit]:
    """One entry, unless the frame holds several space packets. A `Misfit` says why a layer could not be taken off."""
    opened: list[Payload | Misfit] = [Payload(data, {})]
    for layer in layers:
        outer, opened = opened, []
        for each in outer:
            opened += [each] if isinstance(each, Misfit) else _inside(layer, each)
    return opened[:MAX_PACKETS_IN_A_FRAME]


def _inside(layer: Layer, outer: Payload) -> Iterator[Payload | Misfit]:
    for piece in _space_packets(outer.data) if layer.type in ("ccsds", "pus") else [outer.data]:
        try:
            data, found = _TAKE_OFF[layer.type](layer, piece)
            yield Payload(data, outer.found | found)
        except Misfit as misfit:
            yield misfit


def _space_packets(data: bytes) -> Iterator[bytes]:
    """The first is given even if it is not sound, so that it can say why. Padding or a trailer ends the run."""
    at = space_packets.packet_bytes(data) or len(data)
    yield data[:at]
    while (size := space_packets.packet_bytes(data, at)) and at + size <= len(data) and any(data[at : at + size]):
        yield data[at : at + size]
        at += size


def _header(what: str, layout: BitLayout, data: bytes, order: ByteOrder = "big") -> Payload:
    size = sum(width for _, width in layout) // 8
    if len(data) < size:
        raise Misfit(f"it is too short for its {what} header")
    number, found = int.from_bytes(data[:size], order), dict[str, float | None]()
    for name, width in reversed(layout):
        found[name], number = number & (1 << width) - 1, number >> width
    return Payload(data[size:], found)


def _csp(layer: Layer, data: bytes) -> Payload:
    inner, found = _header("CSP", CSP_HEADERS[layer.type], data, layer.byte_order)
    if not (int(found["csp_flags"] or 0) & CSP_HAS_CRC if layer.crc is None else layer.crc):
        return Payload(inner, found)
    # Some releases of libcsp take the header into the sum and some do not, and libcsp itself accepts both.
    crc = named_checksum(CSP_CRC)[1]
    if len(inner) < 4 or int.from_bytes(data[-4:]) not in (crc(data[:-4]), crc(inner[:-4])):
        raise Damaged("its CSP checksum is wrong")
    return Payload(inner[:-4], found)


def _ccsds(_: Layer, data: bytes) -> Payload:
    payload, size = _header("CCSDS", CCSDS_HEADER, data), space_packets.packet_bytes(data)
    if size is None:
        raise Misfit("it is no CCSDS space packet, whose version is 0")
    if len(data) < size:
        raise Misfit(f"it is cut short: its CCSDS header announces {size} bytes, and {len(data)} came")
    return payload


def _pus(layer: Layer, data: bytes) -> Payload:
    inner, primary = _ccsds(layer, data)
    if layer.crc is not False:
        if named_checksum(PUS_CRC)[1](data):
            raise Damaged("its PUS checksum (CRC-16) is wrong")
        inner = inner[:-2]
    if primary["packet_type"] or not primary["has_secondary_header"]:
        raise Misfit("it is a telecommand" if primary["packet_type"] else "it has no PUS header")
    inner, found = _header("PUS", layer.pus_header(is_command=False), inner)
    if (found["pus_version"] == 2) != (layer.version == "C"):
        raise Misfit(f"its PUS version number is {found['pus_version']}, which is not that of edition {layer.version}")
    return Payload(inner, primary | found)


def _aprs(_: Layer, data: bytes) -> Payload:
    """A telemetry report, or the compressed form that rides in a comment. The first digital bit is bit 7."""
    found: dict[str, float | None] = dict.fromkeys(APRS_NAMES)
    if report := _APRS_REPORT.match(data):
        *analogue, digital = report.groups()
        numbers = [None if not each else float(each) if b"." in each else int(each) for each in analogue]
        return Payload(data[report.end() :], dict(zip(APRS_NAMES, [*numbers, int(digital, 2)], strict=True)))
    if comment := _APRS_COMMENT.search(data):
        pairs = [91 * (high - 33) + low - 33 for high, low in zip(comment[1][::2], comment[1][1::2], strict=True)]
        # In this form the first digital bit is the lowest.
        pairs[6:] = [int(f"{each & 0xFF:08b}"[::-1], 2) for each in pairs[6:]]
        return Payload(data, found | dict(zip(APRS_NAMES, pairs, strict=False)))
    raise Misfit("it is no APRS telemetry")


def _reed_solomon(layer: Layer, data: bytes) -> Payload:
    if not layer.parity_bytes < len(data) <= coding.BLOCK_BYTES:
        raise Misfit(f"{len(data)} bytes cannot be one Reed-Solomon block")
    if (mended := layer.code.decode(data)) is None:
        raise Damaged("it has more errors than its Reed-Solomon code can mend")
    return Payload(mended, {})


def _hex(_: Layer, data: bytes) -> Payload:
    try:
        return Payload(bytes.fromhex(data.rstrip(b"\0").decode()), {})
    except ValueError:
        raise Misfit("it is not bytes written in hex") from None


_TAKE_OFF: dict[str, Callable[[Layer, bytes], Payload]] = {
    "csp1": _csp,
    "csp2": _csp,
    "ccsds": _ccsds,
    "pus": _pus,
    "aprs": _aprs,
    "scrambler": lambda layer, data: Payload(coding.scramble(data, layer.scrambling), {}),
    "reed-solomon": _reed_solomon,
    "hex": _hex,
    "trim": lambda layer, data: Payload(data[layer.head_bytes : max(len(data) - layer.tail_bytes, 0)], {}),
}
