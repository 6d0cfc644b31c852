"""Finds at once the few layouts that a packet can have, among the hundreds of a large mission."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product

from groundstation.mission.decode.layout import Layout
from groundstation.mission.model import Mission

_FEWEST_LAYOUTS, _MOST_VALUES = 16, 8


class LayoutIndex:
    """Sorts layouts by the numbers of their layers that they match, such as an APID."""

    def __init__(self, layouts: Sequence[Layout], tests: Sequence[Mapping[str, Sequence[object]]]) -> None:
        self.first = layouts[0]
        [(self._names, _)] = Counter(tuple(each) for each in tests).most_common(1)
        self._by_key: dict[tuple[object, ...], list[Layout]] = {}
        self._others: list[Layout] = []
        for layout, own in zip(layouts, tests, strict=True):
            if own.keys() >= set(self._names):
                for key in product(*(own[name] for name in self._names)):
                    self._by_key.setdefault(key, list(self._others)).append(layout)
            else:
                for each in (self._others, *self._by_key.values()):
                    each.append(layout)

    def layouts_for(self, numbers: Mapping[str, float | None]) -> Sequence[Layout]:
        """Return those that may match a packet with these numbers, in the mission's order."""
        found = self._by_key.get(tuple(map(numbers.get, self._names)))
        return found or [each for each in self._others if each.may_match(numbers)]

    def described(self, numbers: Mapping[str, float | None]) -> str:
        return " and ".join(f"{name} {numbers.get(name)}" for name in self._names)


def index_for(mission: Mission, layouts: Sequence[Layout]) -> LayoutIndex | None:
    """Return an index if there are many layouts, and they all have the same layers and addresses."""
    alike = {(each.stack, each.packet.match.source, each.packet.match.destination) for each in layouts}
    if len(layouts) < _FEWEST_LAYOUTS or len(alike) > 1:
        return None
    names = {name for layer in mission.layers_of(layouts[0].packet) for name in layer.names}
    tests = [
        {
            name: test.equals
            for name, test in sorted(each.packet.match.values.items())
            if name in names and not test.mask and 0 < len(test.equals) <= _MOST_VALUES
        }
        for each in layouts
    ]
    return LayoutIndex(layouts, tests) if any(tests) else None
