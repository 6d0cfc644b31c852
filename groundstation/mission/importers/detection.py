"""Tells what kind of dictionary a file is, by how it begins."""

from pathlib import Path
from typing import Literal

from groundstation.base.text import decode

Format = Literal["xtce", "fprime", "sheets"]


def format_of(path: Path) -> Format:
    if path.is_dir():
        return "sheets"
    with path.open("rb") as file:
        start = decode(file.read(4096)).lstrip()
    if start.startswith("<") or path.suffix.lower() in (".xml", ".xtce"):
        return "xtce"
    return "fprime" if start.startswith("{") or path.suffix.lower() == ".json" else "sheets"
