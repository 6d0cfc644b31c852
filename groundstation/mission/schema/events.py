"""How a mission file makes an event of a packet: its severity, and a text with places for its fields."""

import re
from collections.abc import Callable
from string import Formatter
from typing import Annotated

from pydantic import PlainValidator

from groundstation.base.tables import Table
from groundstation.mission.primitives.types import ValueName

MAX_TEXT_LENGTH = 1000
_NUMBER_FORMAT = re.compile(r"[+ ]?#?0?\d{0,2}(\.\d\d?)?[bdoxXeEfFgG%]?")


class Template:
    """A text in which `{name}` or `{name:.2f}` stands for a field. Only names are looked up, and nothing is run."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._parts = [(words, name, layout or "") for words, name, layout, _ in Formatter().parse(text)]
        self.names = {name for _, name, _ in self._parts if name is not None}
        if wrong := [layout for _, _, layout in self._parts if not _NUMBER_FORMAT.fullmatch(layout)]:
            raise ValueError(f"{wrong[0][:20]!r} is no format of a number, such as .2f or 04x")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)

    def fill(self, value_of: Callable[[str], float | str | None], text_of: Callable[[str], str | None]) -> str:
        """Return the text with its fields filled in. A field's label or date stands for it, unless it has a format."""
        pieces = []
        for words, name, layout in self._parts:
            pieces.append(words)
            if name is not None:
                pieces.append((not layout and text_of(name)) or _formatted(value_of(name), layout))
        text = "".join(pieces)
        return text if len(text) <= MAX_TEXT_LENGTH else text[: MAX_TEXT_LENGTH - 3] + "..."


def _formatted(value: float | str | None, layout: str) -> str:
    if value is None or isinstance(value, str):
        return "?" if value is None else value
    try:
        return format(value, layout or (".10g" if isinstance(value, float) else ""))
    except ValueError:  # A format for integers, and a number that is none.
        return f"{value:.10g}"


def _template(text: object) -> Template:
    if isinstance(text, Template):
        return text
    if not isinstance(text, str) or not 0 < len(text) <= MAX_TEXT_LENGTH:
        raise ValueError(f'give a text of up to {MAX_TEXT_LENGTH} characters, such as "wheel {{wheel}} is stuck"')
    return Template(text)


class EventRule(Table):
    """A packet's `event`."""

    text: Annotated[Template, PlainValidator(_template)]
    severity: ValueName = "info"
    """A severity, or the name of a field whose label or text is one."""
