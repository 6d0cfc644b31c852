"""The ready-made layers that can lie between a frame and a packet's fields, as a mission file names them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from groundstation.errors import suggestion
from groundstation.mission.spellings import Offset
from groundstation.protocol import coding
from groundstation.protocol.bits import ByteOrder
from groundstation.tables import Table

BitLayout = tuple[tuple[str, int], ...]
"""Names and widths, the most significant first."""

_CSP_PORTS = (("csp_destination_port", 6), ("csp_source_port", 6))
CSP_HEADERS: dict[str, BitLayout] = {
    "csp1": (("csp_priority", 2), ("csp_source", 5), ("csp_destination", 5), *_CSP_PORTS, ("csp_flags", 8)),
    "csp2": (("csp_priority", 2), ("csp_destination", 14), ("csp_source", 14), *_CSP_PORTS, ("csp_flags", 6)),
}
CSP_HAS_CRC = 0x01
CSP_CRC, PUS_CRC = "crc32c", "crc16-ccitt-false"
CCSDS_HEADER: BitLayout = (
    ("ccsds_version", 3),
    ("packet_type", 1),
    ("has_secondary_header", 1),
    ("apid", 11),
    ("sequence_flags", 2),
    ("sequence_count", 14),
    ("data_length", 16),
)
APRS_NAMES = ("aprs_sequence", "aprs_1", "aprs_2", "aprs_3", "aprs_4", "aprs_5", "aprs_bits")

_CSP_OPTIONS = {"byte_order", "crc", "crc_covers_header"}
_OPTIONS = {
    "csp1": _CSP_OPTIONS,
    "csp2": _CSP_OPTIONS,
    "ccsds": set[str](),
    "pus": {"version", "counter_bytes", "id_bytes", "time_bytes", "spare_bytes", "crc"},
    "aprs": set[str](),
    "scrambler": {"sequence"},
    "reed-solomon": {"parity_bytes", "polynomial", "first_root", "root_step"},
    "hex": set[str](),
    "trim": {"head_bytes", "tail_bytes"},
    "hmac": {"hash", "tag_bytes", "count_bytes", "at", "first", "byte_order"},
}
DOWNLINK_ONLY = {"aprs", "trim", "counter_bytes", "time_bytes"}
UPLINK_ONLY = {"hmac", "crc_covers_header"}
CODINGS = ("scrambler", "reed-solomon", "hex")
"""The layers that change every byte, where the others only add some."""
_SEQUENCES = {"ccsds": coding.ccsds_sequence, "pn9": coding.pn9_sequence}
_FewBytes = Annotated[int, Field(ge=0, le=8)]


def _known_type(name: str) -> str:
    if name.lower() not in _OPTIONS:
        raise ValueError(
            f"no layer {name[:30]!r}; {'give csp1 or csp2' if name == 'csp' else suggestion(name, _OPTIONS)}"
        )
    return name.lower()


class Layer(Table):
    """One wrapping of a packet. Which of the options it has depends on its type."""

    type: Annotated[str, AfterValidator(_known_type)]
    byte_order: ByteOrder = "big"
    crc: bool | None = None
    """Left out, CSP goes by the flag in its header, and PUS has one."""
    crc_covers_header: bool = False
    version: Literal["A", "C"] = "C"
    counter_bytes: _FewBytes | None = None
    id_bytes: _FewBytes | None = None
    time_bytes: Annotated[int, Field(ge=0, le=16)] | None = None
    spare_bytes: _FewBytes = 0
    sequence: Annotated[str, Field(min_length=1)] = "ccsds"
    parity_bytes: Annotated[int, Field(ge=2, le=128)] = 32
    polynomial: Annotated[int, Field(ge=0x100, le=0x1FF)] = 0x187
    first_root: Annotated[int, Field(ge=0, le=254)] = 112
    root_step: Annotated[int, Field(ge=1, le=254)] = 11
    head_bytes: Offset = 0
    tail_bytes: Offset = 0
    hash: Literal["md5", "sha1", "sha224", "sha256", "sha384", "sha512", "sha3_256", "sha3_512"] = "sha256"
    tag_bytes: Annotated[int, Field(ge=1, le=64)] | None = None
    count_bytes: _FewBytes = 0
    at: Literal["start", "end"] = "end"
    first: Offset | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"type": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if idle := sorted(self.model_fields_set - _OPTIONS[self.type] - {"type"}):
            own = ", ".join(sorted(_OPTIONS[self.type])) or "none"
            raise ValueError(f"{idle[0]} is no option of {self.type}, which has {own}")
        if self.type == "reed-solomon" and not self.code.is_sound:
            raise ValueError("this polynomial and root_step do not make a field of 256 elements")
        try:
            is_sound = bool(self.scrambling)
        except ValueError:
            is_sound = False
        if not is_sound:
            raise ValueError("give the sequence as ccsds, as pn9, or as its bytes in hex")
        return self

    @property
    def code(self) -> coding.ReedSolomon:
        return coding.ReedSolomon(self.parity_bytes, self.polynomial, self.first_root, self.root_step)

    @property
    def scrambling(self) -> bytes:
        return _SEQUENCES[self.sequence]() if self.sequence in _SEQUENCES else bytes.fromhex(self.sequence)

    def pus_header(self, *, is_command: bool) -> BitLayout:
        """The secondary header, by ECSS-E-ST-70-41C or its edition A, which leaves more to the mission."""
        usual = 2 if self.version == "C" else 0
        id_bits, counter_bits = (8 * (usual if n is None else n) for n in (self.id_bytes, self.counter_bytes))
        service = (("service", 8), ("subservice", 8))
        if is_command:
            layout: BitLayout = (("ack_flags", 4), *service, ("source_id", id_bits))
        else:
            layout = (("time_status", 4), *service, ("message_count", counter_bits), ("destination_id", id_bits))
            layout += (("pus_time", 8 * (self.time_bytes or 0)),)
        return tuple(each for each in (("pus_version", 4), *layout, ("pus_spare", 8 * self.spare_bytes)) if each[1])

    @property
    def names(self) -> list[str]:
        """Those of the numbers that it finds in a packet from the satellite."""
        layout = CSP_HEADERS.get(self.type, ()) + (CCSDS_HEADER if self.type in ("ccsds", "pus") else ())
        layout += self.pus_header(is_command=False) if self.type == "pus" else ()
        return [*APRS_NAMES] if self.type == "aprs" else [name for name, _ in layout]
