"""Reads text files as people really save them, and makes any text safe to show in a terminal or a spreadsheet."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from groundstation.base.errors import StationError, cause

MIB = 1 << 20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 40_000


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_long = path.is_file() and path.stat().st_size > limit_bytes
            data = b"" if too_long else file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        raise StationError(f"cannot read {path}: {cause(error)}") from None
    if too_long or len(data) > limit_bytes:
        raise StationError(f"{path} is larger than the limit of {limit_bytes / MIB:g} MiB; split it")
    return data


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("groundstation.cp1252", _as_windows_1252)


def decode(data: bytes, source: object = None) -> str:
    """Decode text as editors and spreadsheets save it, and normalise its spaces and line ends.

    `source` names the file in a warning.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError as error:
        if source and b"\0" not in data[:4000]:
            import logging  # Here, as `status` has no other use for it.

            line = data.count(b"\n", 0, error.start) + 1
            logging.getLogger(__name__).warning("%s, line %d: not UTF-8, so read as Windows-1252", source, line)
        # Byte by byte, so that one stray byte does not spoil a UTF-8 file; but that is too slow for a binary one.
        is_mostly_text = len(data) - len(data.decode(errors="ignore").encode()) < 100_000
        text = data.decode(errors="groundstation.cp1252") if is_mostly_text else data.decode("cp1252", "replace")
    # Files joined end to end keep their byte-order marks in the middle.
    text = text.replace("\ufeff", "").replace("\u00a0", " ").replace("\u200b", "").rstrip("\x1a")
    # A file that was converted twice ends its lines in two returns and a feed.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def refuse_too_many_lines(text: str) -> None:
    if text.count("\n") > MAX_LINES:
        raise StationError(f"more than {MAX_LINES:,} lines; split the file")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not empty, with its number. The caller adds the file's name to any error."""
    if text.startswith("RIFF"):
        raise StationError("this is not text; audio has to go through a modem first")
    if text[:4000].count("\0") > 40:
        raise StationError("this is not text")
    refuse_too_many_lines(text)
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MAX_LINE_LENGTH:
            raise StationError(f"line {number} is longer than {MAX_LINE_LENGTH:,} characters")
        if line:
            yield number, line


def read_lines(data: bytes, source: object) -> Iterator[tuple[int, str]]:
    """Decode a file's bytes and yield its numbered lines, naming `source` in any error."""
    try:
        yield from numbered_lines(decode(data, source))
    except StationError as error:
        raise StationError(f"{source}: {error}") from None


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot drive a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_text(text: str) -> str:
    """Quote text that a spreadsheet would otherwise run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
