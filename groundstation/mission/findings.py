"""The small checks that the checks of a mission file are made of."""

from collections.abc import Collection, Iterator, Sequence

from groundstation.errors import suggestion
from groundstation.mission.formula import Formula, spelled
from groundstation.tables import Mistake, Place


class Idle(str):
    """The text of a mistake that does no harm but to mislead: a key that has no effect. Format 1 let these pass."""

    def __new__(cls, why: str) -> "Idle":
        return super().__new__(cls, f"has no effect: {why}")


def known(place: Place, what: str, name: str | None, names: Collection[str]) -> Iterator[Mistake]:
    if name is not None and name not in names:
        yield place, f"no {what} {name!r}; {suggestion(name, names)}"


def repeats(place: Place, names: Sequence[str | None]) -> Iterator[Mistake]:
    seen: set[str | None] = set()
    for index, name in enumerate(names):
        if name is not None and name in seen:
            yield (*place, index, "name"), f"{name!r} is used twice"
        seen.add(name)


def unknown_names(place: Place, formula: Formula | None, names: Collection[str]) -> Iterator[Mistake]:
    for name in sorted(formula.names if formula else ()):
        if name not in names:
            yield (
                place,
                f"nothing before it is called {spelled(name)}; {suggestion(spelled(name), map(spelled, names))}",
            )
