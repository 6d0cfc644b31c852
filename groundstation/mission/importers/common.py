"""What every importer shares: what it left out, and the mission file that it ends with."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from groundstation.base.errors import StationError
from groundstation.base.tables import MAX_FILE_BYTES, MAX_LINE_LENGTH, Table, TomlFile
from groundstation.base.text import MIB, printable
from groundstation.mission.importers.toml_text import Keys, toml_lines
from groundstation.mission.load import checked_mission
from groundstation.mission.model import Mission
from groundstation.mission.primitives.types import VALUE_NAME

_MAX_LISTED = 2000
_ADVICE = "# It runs on the bench as it is. To fly it, add norad_id, downlink_hz, modes and, for AX.25, callsign."


@dataclass(frozen=True)
class Omission:
    """One thing that an import could not carry over."""

    line: int | None
    text: str
    is_left_out: bool = False
    """Whether a value, a limit, a packet or a command is missing for it."""
    file: str = ""
    """The file that it is in, where there are several."""
    is_assumed: bool = False
    """Whether values depend on a usual convention that the file does not state."""

    def placed_in(self, source: object) -> str:
        return f"{self.file or source}{f', line {self.line}' if self.line else ''}: {self.text}"


@dataclass(frozen=True)
class Imported:
    """A mission file that loads, and what was not carried over, with what is left out first."""

    text: str
    mission: Mission
    omissions: list[Omission]


def finished(
    source: Path, output: Path, tables: Keys, omissions: Iterable[Omission], notes: Sequence[str] = ()
) -> Imported:
    """Write the tables as the text of a mission file, and check that it loads."""
    listed = sorted(
        set(omissions),
        key=lambda each: (not each.is_left_out, not each.is_assumed, each.file, each.line or 0, each.text),
    )
    if not (tables.get("packets") or tables.get("commands")):
        causes = [each.placed_in(source) for each in listed[:20]]
        raise StationError("\n".join([f"{source} has no packet or command that can be carried over", *causes]))
    lines = [f"# Imported from {printable(source.name)}.", _ADVICE, *(f"# {each}" for each in notes)]
    if any(each.is_left_out for each in listed):
        lines.append("# Some of it is left out. The end of this file says what.")
    lines += toml_lines(tables)
    lines += ["", "# Not carried over:"] if listed else []
    lines += [f"#   {printable(each.placed_in(source.name))[:400]}" for each in listed[:_MAX_LISTED]]
    text = "\n".join([*lines, ""])
    if len(text.encode()) > MAX_FILE_BYTES or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
        limits = f"{MAX_FILE_BYTES // MIB} MiB, in lines of {MAX_LINE_LENGTH} characters"
        raise StationError(f"{source} is too large for one mission file, which has at most {limits}")
    try:
        return Imported(text, checked_mission(TomlFile(output, text), is_strict=True), listed)
    except StationError as error:
        raise StationError(
            f"{source} makes no sound mission, so nothing was written. The file would have had:\n{error}"
        ) from None


def mistake_in(model: type[Table], keys: Keys) -> str | None:
    """Return why these keys make no valid table of this model, or None if they do."""
    try:
        model.model_validate(keys)
    except ValidationError as error:
        found = error.errors()[0]
        return ": ".join([*map(str, found["loc"][:1]), found["msg"].removeprefix("Value error, ")])
    return None


def as_name(text: str) -> str:
    """Return a text as the name of a value, a packet or a command."""
    return text if VALUE_NAME.fullmatch(text) else re.sub(r"^[.-]|[^A-Za-z0-9_.-]", "_", text)[:100] or "_"


def described(text: str) -> Keys:
    """Return the key of a description, if there is one. A long one is cut."""
    words = " ".join(text.split())
    return {"description": words if len(words) <= 500 else words[:497] + "..."} if words else {}


def flat(fields: list[Keys]) -> list[Keys]:
    """Return these fields with all that are nested in them."""
    return [inner for each in fields for inner in (each, *flat(each.get("fields", [])))]


def padding(bits: int) -> list[Keys]:
    """Return the fields that skip this many bits."""
    if bits <= 64:
        return [{"type": f"u{bits}"}] if bits else []
    return [{"type": "bytes", "length": bits // 8}, *padding(bits % 8)]
