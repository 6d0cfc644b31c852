"""The commands that set the boards."""

from groundstation.messages.commands import Order
from groundstation.pansat.boards.names import PARTS
from groundstation.pansat.boards.states import Path, Side


def set_path(side: Side, path: Path) -> Order:
    return Order(f"set_{side}_path", {part: getattr(path, part) for part in PARTS})
