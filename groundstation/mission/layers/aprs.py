"""APRS telemetry."""

import re
from typing import ClassVar

from groundstation.mission.layers.base import Layer, NextCount, Numbers, Payload
from groundstation.mission.primitives.cursor import DecodeError

_NAMES = ("aprs_sequence", "aprs_1", "aprs_2", "aprs_3", "aprs_4", "aprs_5", "aprs_bits")
_NUMBER = rb" *(-?\d{1,20}(?:\.\d{1,20})?)?"
_REPORT = re.compile(rb"T#(?:MIC,?|(\d{1,9}),)" + b",".join([_NUMBER] * 5) + rb",([01]{8}),?")
_COMMENT = re.compile(rb"\|((?:[!-{]{2}){2,7})\|")


class Aprs(Layer):
    """A telemetry report, or the base-91 telemetry in a comment. The first digital bit is bit 7 of `aprs_bits`."""

    only_for = "downlink"
    is_selective: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        return list(_NAMES)

    def unwrap(self, data: bytes) -> Payload:
        if report := _REPORT.match(data):
            *analogue, digital = report.groups()
            numbers = [None if not each else float(each) if b"." in each else int(each) for each in analogue]
            return Payload(data[report.end() :], dict(zip(_NAMES, [*numbers, int(digital, 2)], strict=True)))
        if comment := _COMMENT.search(data):
            pairs = [91 * (high - 33) + low - 33 for high, low in zip(comment[1][::2], comment[1][1::2], strict=True)]
            # This form sends the first digital bit as the lowest.
            pairs[6:] = [int(f"{each & 0xFF:08b}"[::-1], 2) for each in pairs[6:]]
            return Payload(data, dict.fromkeys(_NAMES) | dict(zip(_NAMES, pairs, strict=False)))
        raise DecodeError("it is no APRS telemetry")

    def as_sent_down(self, data: bytes, numbers: Numbers, count: NextCount) -> list[bytes]:
        analogue = ",".join(f"{numbers.get(name, 0):03g}" for name in _NAMES[1:6])
        return [f"T#{count('aprs') % 1000:03},{analogue},{int(numbers.get('aprs_bits', 0)) % 256:08b}".encode() + data]
