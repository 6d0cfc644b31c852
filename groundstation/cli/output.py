"""Printing. Whatever came from a file or off the air is made printable here."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from groundstation.base.serialise import to_json
from groundstation.base.text import printable

_MAX_WARNINGS = 200


def say(*lines: str) -> None:
    """Print lines on standard output."""
    for line in lines:
        print(printable(line))


def warn(*lines: str, label: str = "warning: ") -> None:
    """Print lines on standard error, each after a label. Of very many, the rest are only counted."""
    for line in lines[:_MAX_WARNINGS]:
        print(label + printable(line), file=sys.stderr, flush=True)
    if len(lines) > _MAX_WARNINGS:
        print(f"{label}and {len(lines) - _MAX_WARNINGS} more", file=sys.stderr)


def note(*lines: str) -> None:
    """Print lines on standard error, with no label."""
    warn(*lines, label="")


def report(as_json: bool, value: object, lines: Iterable[str]) -> None:
    """Print a command's result: `value` as JSON, or else the lines of text."""
    if as_json:
        print(to_json(value))
    else:
        say(*lines)


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error. With no total, or no terminal, there is no bar."""
    if not (total and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


def print_json_list(items: Iterable[object]) -> None:
    """Print a JSON list one item at a time, so that a long list is never held in memory."""
    opening = "["
    for item in items:
        sys.stdout.write(opening + to_json(item))
        opening = ",\n"
    print("[]" if opening == "[" else "]")


def table(headings: Sequence[object], rows: Iterable[Sequence[object]], *, empty: str = "") -> Iterator[str]:
    """Yield a table's lines, or `empty` if it has no rows. Columns of numbers are right-aligned."""
    cells = [[printable("-" if cell is None else str(cell)) for cell in row] for row in (headings, *rows)]
    if empty and len(cells) < 2:
        yield empty
        return
    columns = list(zip(*cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    is_number = [all(_is_number(cell) for cell in column[1:]) for column in columns]
    layout = "  ".join(f"{{:{'>' if right else '<'}{width}}}" for right, width in zip(is_number, widths, strict=True))
    yield from (layout.format(*row).rstrip() for row in cells)


def _is_number(cell: str) -> bool:
    return cell.partition(" ")[0].strip("+-°").replace(".", "").replace(",", "").isdigit() or cell in ("", "-")


def number(value: float | None, layout: str, unit: str = "") -> str:
    """Format a number with its unit, or return "-" for None."""
    return "-" if value is None else f"{value:{layout}}{unit}"


def as_text(frame: bytes) -> str | None:
    """Return an AX.25 frame's payload in quotes, or None if it is not plain text."""
    from groundstation.protocol import ax25

    info = header.info.strip(b"\0\r\n ") if (header := ax25.decode(frame)) else b""
    is_text = len(info) > 3 and all(32 <= each < 127 or each in b"\r\n\t" for each in info)
    return f'"{info.decode()}"' if is_text else None


def pairs(values: Mapping[str, Any]) -> str:
    """Format values as `name=value`, with spaces between."""
    return " ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={'-' if value is None else value}"
        for name, value in values.items()
    )
