"""Printing. Whatever came from a file or off the air is made printable here."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from groundstation.serialise import to_json
from groundstation.text import printable

_MAX_WARNINGS = 200


def say(*lines: str) -> None:
    for line in lines:
        print(printable(line))


def warn(*lines: str, label: str = "warning: ") -> None:
    for line in lines[:_MAX_WARNINGS]:
        print(label + printable(line), file=sys.stderr, flush=True)
    if len(lines) > _MAX_WARNINGS:
        print(f"{label}and {len(lines) - _MAX_WARNINGS} more", file=sys.stderr)


def note(*lines: str) -> None:
    warn(*lines, label="")


def report(as_json: bool, value: object, lines: Callable[[], Iterable[str]]) -> None:
    if as_json:
        print(to_json(value))
    else:
        say(*lines())


def print_json_list(items: Iterable[object]) -> None:
    """One at a time, so that a long list never stands in memory."""
    opening = "["
    for item in items:
        sys.stdout.write(opening + to_json(item))
        opening = ",\n"
    print("[]" if opening == "[" else "]")


def table(rows: Iterable[Sequence[object]], *, empty: str = "") -> list[str]:
    """The first row holds the headings. Columns of numbers are set to the right."""
    cells = [[printable("-" if cell is None else str(cell)) for cell in row] for row in rows]
    if empty and len(cells) < 2:
        return [empty]
    columns = list(zip(*cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    is_number = [all(_is_number(cell) for cell in column[1:]) for column in columns]
    layout = "  ".join(f"{{:{'>' if right else '<'}{width}}}" for right, width in zip(is_number, widths, strict=True))
    return [layout.format(*row).rstrip() for row in cells]


def _is_number(cell: str) -> bool:
    return cell.partition(" ")[0].strip("+-°").replace(".", "").replace(",", "").isdigit() or cell in ("", "-")


def number(value: float | None, layout: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{layout}}{unit}"


def as_text(frame: bytes) -> str | None:
    """An AX.25 frame's payload, in quotes, if it is plain text."""
    from groundstation.protocol import ax25

    info = header.info.strip(b"\0\r\n ") if (header := ax25.decode(frame)) else b""
    is_text = len(info) > 3 and all(32 <= each < 127 or each in b"\r\n\t" for each in info)
    return f'"{info.decode()}"' if is_text else None


def pairs(values: Mapping[str, Any]) -> str:
    return " ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={'-' if value is None else value}"
        for name, value in values.items()
    )
