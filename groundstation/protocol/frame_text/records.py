"""Frames in JSON: SatNOGS's, and our own."""

import base64
from collections.abc import Iterator, Mapping

from groundstation.base.errors import StationError
from groundstation.base.json_records import json_records
from groundstation.protocol.frame_text.entries import Entry, FiledFrame, checked, from_hex, time_in

_LONGEST_RECORD = 200_000


def read_json(text: str) -> Iterator[Entry]:
    """Yield the frame in each JSON record, or what is wrong with it."""
    for record in json_records(text, _has_frame, "frame", _LONGEST_RECORD):
        if isinstance(record, str):
            yield record
            continue
        keys = {key.lower(): str(value).strip() for key, value in record[1].items() if value is not None}
        try:
            data = _from_base64(keys["pdu"]) if "pdu" in keys else from_hex(keys.get("hex") or keys.get("frame", ""))
            yield FiledFrame(checked(data), time_in(keys.get("timestamp") or keys.get("time", "")))
        except StationError as error:
            yield f"line {record[0]}: {error}"


def _has_frame(record: Mapping[str, object]) -> bool:
    return any(key.lower() in ("frame", "hex", "pdu") and isinstance(each, str) for key, each in record.items())


def _from_base64(text: str) -> bytes:
    if len(text) % 2 == 0 and not text.strip("0123456789abcdefABCDEF"):
        raise StationError("its pdu could be hex or base64")
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        raise StationError("its pdu is not base64") from None
