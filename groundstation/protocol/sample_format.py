"""The layouts in which raw samples are stored and streamed."""

from dataclasses import dataclass

from groundstation.base.errors import StationError, suggestion

MAX_SAMPLE_RATE = 20_000_000


@dataclass(frozen=True)
class SampleFormat:
    """How one sample is laid out in bytes."""

    number_type: str
    """The numpy type of each number, with its byte order."""
    channels: int = 1
    is_iq: bool = False

    @property
    def size_bytes(self) -> int:
        return self.channels * int(self.number_type[2:])


_NUMBERS = {"u8": "|u1", "s8": "|i1", "s16": "<i2", "s32": "<i4", "f32": "<f4"}
SAMPLE_FORMATS = {
    **{name: SampleFormat(kind) for name, kind in _NUMBERS.items()},
    **{f"c{name}": SampleFormat(kind, 2, is_iq=True) for name, kind in _NUMBERS.items()},
    "stereo": SampleFormat("<i2", 2),
}


def sample_format(name: str) -> SampleFormat:
    """Look up a sample format by name, or raise `StationError` with a suggestion."""
    if name.lower() not in SAMPLE_FORMATS:
        raise StationError(f"no sample format {name[:30]!r}; {suggestion(name, SAMPLE_FORMATS)}")
    return SAMPLE_FORMATS[name.lower()]
