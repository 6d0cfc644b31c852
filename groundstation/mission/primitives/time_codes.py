"""CCSDS's binary time codes (301.0-B): unsegmented, day segmented and calendar segmented."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from groundstation.base.tables import Table
from groundstation.base.times import DAY_S

CCSDS_EPOCH = -378_691_200.0
"""1958-01-01, in Unix seconds."""
_TAI_LESS_UTC_S = 37
_OPTIONS = {
    "cuc": {"coarse_bytes", "fine_bytes"},
    "cds": {"day_bytes", "fine_bytes"},
    "ccs": {"day_of_year", "fine_bytes"},
}


class TimeCode(Table):
    """The layout of one time code."""

    type: Literal["cuc", "cds", "ccs"]
    p_field: bool = False
    """Whether a byte that describes the layout comes first."""
    coarse_bytes: Annotated[int, Field(ge=1, le=4)] = 4
    day_bytes: Literal[2, 3] = 2
    fine_bytes: Annotated[int, Field(ge=0, le=6)] = 0
    """The bytes after the seconds, or in CDS after the milliseconds."""
    day_of_year: bool = False
    leap_seconds: Annotated[int, Field(ge=-100, le=100)] | None = None
    """How far the satellite's time scale is ahead of UTC."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"type": given.lower()} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if foreign := self.model_fields_set - _OPTIONS[self.type] - {"type", "p_field", "leap_seconds"}:
            raise ValueError(f"{min(foreign)} is no option of {self.type}")
        if self.type == "cds" and self.fine_bytes not in (0, 2, 4):
            raise ValueError("cds has 0 fine_bytes, or 2 for microseconds, or 4 for picoseconds")
        if self.type == "cuc" and self.p_field and self.fine_bytes > 3:
            raise ValueError("a p_field of one byte describes at most 3 fine_bytes")
        return self

    @property
    def size_bytes(self) -> int:
        return (
            self.p_field + {"cuc": self.coarse_bytes, "cds": self.day_bytes + 4, "ccs": 7}[self.type] + self.fine_bytes
        )

    def unix_time(self, code: bytes, epoch: float | None) -> float | None:
        """Return the time that a code gives, or None if it is not a valid code of this layout."""
        if self.p_field and code[0] not in self._p_fields():
            return None
        whole, fine = code[self.p_field : len(code) - self.fine_bytes], code[len(code) - self.fine_bytes :]
        start, leap_seconds = CCSDS_EPOCH if epoch is None else epoch, self.leap_seconds or 0
        if self.type == "cuc":
            # From the standard's own epoch it counts TAI.
            if self.leap_seconds is None and start == CCSDS_EPOCH:
                leap_seconds = _TAI_LESS_UTC_S
            return start + int.from_bytes(whole) - leap_seconds + int.from_bytes(fine) / (1 << 8 * self.fine_bytes)
        if self.type == "cds":
            seconds = int.from_bytes(whole[-4:]) / 1e3 + int.from_bytes(fine) / (1e6 if len(fine) == 2 else 1e12)
            return start + int.from_bytes(whole[:-4]) * DAY_S - leap_seconds + seconds if seconds < DAY_S + 1 else None
        if not (digits := whole.hex() + fine.hex()).isdigit():
            return None
        month, day = (None, int(digits[4:8])) if self.day_of_year else (int(digits[4:6]), int(digits[6:8]))
        second = float(f"{digits[12:14]}.{digits[14:]}0")
        time = from_calendar(int(digits[:4]), month, day, int(digits[8:10]), int(digits[10:12]), second)
        return None if time is None else time - leap_seconds

    def code_for(self, time: float, epoch: float | None) -> bytes:
        """Return the code of a Unix time, to the second."""
        head, fine = bytes(self._p_fields()[:1]) if self.p_field else b"", bytes(self.fine_bytes)
        if self.type == "ccs":
            moment = datetime.fromtimestamp(time + (self.leap_seconds or 0), UTC)
            return (
                head + bytes.fromhex(f"{moment:%Y0%j%H%M%S}" if self.day_of_year else f"{moment:%Y%m%d%H%M%S}") + fine
            )
        size = self.size_bytes - len(head) - len(fine)
        seconds = max(int(time - (self.unix_time(head + bytes(size) + fine, epoch) or 0)), 0)
        days, of_day_s = divmod(seconds, int(DAY_S))
        number = seconds if self.type == "cuc" else days << 32 | 1000 * of_day_s
        return head + (number % (1 << 8 * size)).to_bytes(size) + fine

    def _p_fields(self) -> tuple[int, ...]:
        """Return the P-fields of this layout: with the standard's epoch, and with the mission's own."""
        if self.type == "cuc":
            return tuple(kind << 4 | self.coarse_bytes - 1 << 2 | self.fine_bytes for kind in (0b001, 0b010))
        if self.type == "cds":
            return tuple(0x40 | own << 3 | self.day_bytes - 2 << 2 | self.fine_bytes // 2 for own in (0, 1))
        return (0x50 | self.day_of_year << 3 | self.fine_bytes,)


def from_calendar(year: int, month: int | None, day: int, hour: int, minute: int, second: float) -> float | None:
    """Return the Unix time of a date in UTC, or None if there is no such date. With no month, `day` is of the year."""
    try:
        midnight = (
            datetime(year, month, day, tzinfo=UTC)
            if month is not None
            else datetime(year, 1, 1, tzinfo=UTC) + timedelta(day - 1)
        )
    except (ValueError, OverflowError):
        return None
    is_valid = midnight.year == year and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 61
    return midnight.timestamp() + 3600 * hour + 60 * minute + second if is_valid else None
