"""Reads a TOML file into checked tables, naming the place and the cause of each mistake."""

import hashlib
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from groundstation.base.errors import StationError, suggestion
from groundstation.base.text import MIB, decode, read_bytes

MAX_FILE_BYTES = MIB
MAX_LINE_LENGTH = 4096
MAX_MISTAKES_SHOWN = 40

Place = Sequence[str | int]
Mistake = tuple[Place, str]


class Table(BaseModel):
    """The base of every table in a station or mission file. It cannot be changed, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def _check_name(name: str) -> str:
    if not name.strip() or len(name) > 64 or not name.isprintable() or set(name) & set("/\\+#"):
        raise ValueError("a name is part of MQTT topics: give 1 to 64 characters, without / \\ + or #")
    return name.strip()


def _check_format(version: int) -> int:
    if version != 1:
        raise ValueError(f"this release reads format 1, not {version}; upgrade groundstation")
    return version


Name = Annotated[str, AfterValidator(_check_name)]
Format = Annotated[int, AfterValidator(_check_format)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NotNegative = Annotated[float, Field(ge=0, le=1e12)]


class TomlFile:
    """A TOML file that can say on which line a mistake stands."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        """Parse the file, or parse `text` in its place if the file has yet to be written."""
        self.path = path
        self._text = decode(read_bytes(path, MAX_FILE_BYTES), path) if text is None else text
        for number, line in enumerate(self._text.split("\n"), 1):
            # The parser's time grows with the square of a dotted key's length.
            if len(line) > MAX_LINE_LENGTH:
                raise StationError(f"{path}, line {number}: longer than {MAX_LINE_LENGTH} characters")
            if re.match(r"""\s*\[*(?:[\w"' -]+\.){16}[^#]*[=\]]""", line):
                raise StationError(f"{path}, line {number}: keys are nested more than 16 deep")
        try:
            self.content = tomllib.loads(self._text)
        except ValueError as error:
            hint = "; use straight quotes" if re.search("[“”‘’]", self._text) else ""
            raise StationError(f"{path}: not valid TOML: {error}{hint}") from None
        except RecursionError:
            raise StationError(f"{path}: lists or tables are nested too deeply") from None

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self._text.encode(errors="replace")).hexdigest()

    def read(self, model: type[T]) -> T:
        """Validate the content against a model, and raise `StationError` with the mistakes if it fails."""
        try:
            return model.model_validate(self.content)
        except ValidationError as error:
            # A list whose only item is wrong is also reported as too short.
            found = [each for each in error.errors() if not (each["type"] == "too_short" and each["input"])]
            found = (found or error.errors())[:MAX_MISTAKES_SHOWN]
            raise StationError("\n".join(self.explain([(e["loc"], _explain(model, e)) for e in found]))) from None

    def refuse(self, mistakes: Iterable[Mistake]) -> None:
        """Raise `StationError` with the mistakes, if there are any."""
        if found := list(islice(mistakes, MAX_MISTAKES_SHOWN)):
            raise StationError("\n".join(self.explain(found)))

    def explain(self, mistakes: Sequence[Mistake]) -> list[str]:
        """Return a message for each mistake that names the file, the line and the key."""
        lines = dict(_key_lines(self._text))
        messages = []
        for place, message in mistakes:
            known = (tuple(place[:length]) for length in range(len(place), 0, -1))
            line = next((f", line {lines[key]}" for key in known if key in lines), "")
            key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
            messages.append(f"{self.path}{line}: {key.lstrip('.') or 'the file'}: {message}")
        return messages


def _explain(model: type[Table], error: Any) -> str:
    if error["type"] == "extra_forbidden":
        return "unknown key; " + suggestion(str(error["loc"][-1]), _keys_at(model, error["loc"][:-1]))
    if error["type"] == "missing":
        return "missing"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("list_type", "tuple_type") and isinstance(error["input"], dict):
        return "this is a list of tables: write its heading in double brackets"
    plainer = {
        "model_type": "should be a table",
        "tuple_type": "should be a list, in square brackets and without quotes",
    }
    message = plainer.get(error["type"]) or error["msg"].removeprefix("Input ")
    return f"{message}, not {repr(error['input'])[:40]}"


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_tables_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)


def _key_lines(text: str) -> Iterator[tuple[tuple[str | int, ...], int]]:
    """Yield each key and its line, since tomllib keeps no positions. A list's inline tables count one to a line."""
    counts: dict[tuple[str | int, ...], int] = {}
    table: tuple[str | int, ...] = ()
    key, item, indent = table, 0, 0
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]\]?\s*(#|$)", line):
            table = ()
            *parents, last = heading[2].split(".")
            for part in parents:
                table += (part,)
                table += (counts[table],) if table in counts else ()
            table += (last,)
            if heading[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table += (counts[table],)
            yield table, number
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            key, item = (*table, *assignment[1].split(".")), 0
            yield key, number
        elif (opening := re.match(r"\s*\{", line)) and (item == 0 or opening.end() <= indent):
            # An inline table that is indented further belongs to a list inside the previous one.
            yield (*key, item), number
            item, indent = item + 1, opening.end()
