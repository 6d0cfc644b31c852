"""A plan of commands: on each line a name, then its arguments as name=value."""

import re
from pathlib import Path

from groundstation.errors import StationError
from groundstation.messages.commands import Order
from groundstation.mission.model import Mission
from groundstation.operations.words import parse_arguments
from groundstation.text import MIB, read_bytes, read_lines

MAX_STEPS = 1000


def _order(mission: Mission, name: str, *words: str) -> Order:
    # A spreadsheet or a phone may have added capitals.
    name = name if name in mission.commands else name.lower()
    command = mission.command(name)
    known = {argument.name.lower(): argument.name for argument in command.arguments}
    given = parse_arguments(
        known.get(key.lower(), key) + equals + value for key, equals, value in (w.partition("=") for w in words)
    )
    return Order(name, command.check(given))


def read_plan(mission: Mission, path: Path) -> list[Order]:
    """The whole plan or, if any line is wrong, none of it."""
    orders, mistakes = [], []
    for number, line in read_lines(read_bytes(path, MIB), path):
        spaced = " ".join(re.split(r'[\s,;"]+', line.partition("#")[0]))
        if words := spaced.replace(" =", "=").replace("= ", "=").split():
            try:
                orders.append(_order(mission, *words))
            except StationError as error:
                mistakes.append(f"{path}, line {number}: {error}")
        if len(orders) > MAX_STEPS or len(mistakes) >= 20:
            break
    if mistakes or not 1 <= len(orders) <= MAX_STEPS:
        raise StationError("\n".join(mistakes) or f"{path}: a plan has 1 to {MAX_STEPS} commands")
    return orders
