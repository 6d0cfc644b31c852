"""Reads a plan of commands. Each line has a name, and then its arguments as name=value."""

import re
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.text import MIB, read_bytes, read_lines
from groundstation.messages.commands import Order
from groundstation.mission.model import Mission
from groundstation.operations.commanding.arguments import parse_arguments

MAX_STEPS = 1000
# A spreadsheet doubles the quotes inside a cell.
_QUOTED = re.compile(r"""(?<![\w.-])([\w.-]{1,128}) ?= ?(?:""(?![\s,;"])([^"]+)""|"([^"]*)"|'([^']*)')""")


def _order(mission: Mission, name: str, *words: str) -> Order:
    # A spreadsheet or a phone may have added capitals.
    name = name if name in mission.commands else name.lower()
    command = mission.command(name)
    known = {each.lower(): each for each in command.asked}
    given = parse_arguments(
        known.get(key.lower(), key) + equals + value for key, equals, value in (w.partition("=") for w in words)
    )
    return Order(name, mission.check_command(name, given))


def _words(line: str, texts: set[str]) -> list[str]:
    """Split a line into words. Quotes count only round the arguments named in `texts`; others are a spreadsheet's."""
    quoted = []

    def set_aside(found: re.Match[str]) -> str:
        if found[1].lower() not in texts or "#" in _QUOTED.sub("", line[: found.start()]):
            return found[0]
        quoted.append(f"{found[1]}={found[2] or found[3] or found[4] or ''}")
        return " "

    spaced = " ".join(re.split(r'[\s,;"]+', _QUOTED.sub(set_aside, line).partition("#")[0]))
    return spaced.replace(" =", "=").replace("= ", "=").split() + quoted


def read_plan(mission: Mission, path: Path) -> list[Order]:
    """Read a plan file. If any line is wrong, raise StationError with the mistakes."""
    orders, mistakes = [], []
    texts = {name.lower() for c in mission.commands.values() for name, each in c.asked.items() if each.type == "text"}
    for number, line in read_lines(read_bytes(path, MIB), path):
        if words := _words(line, texts):
            try:
                orders.append(_order(mission, *words))
            except StationError as error:
                mistakes.append(f"{path}, line {number}: {error}")
        if len(orders) > MAX_STEPS or len(mistakes) >= 20:
            break
    if mistakes or not 1 <= len(orders) <= MAX_STEPS:
        raise StationError("\n".join(mistakes) or f"{path}: a plan has 1 to {MAX_STEPS} commands")
    return orders
