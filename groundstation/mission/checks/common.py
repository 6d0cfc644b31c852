"""Small checks that the other checks of a mission file share."""

from collections.abc import Collection, Iterator, Sequence

from groundstation.base.errors import suggestion
from groundstation.base.tables import Mistake, Place
from groundstation.mission.primitives.formula import Formula, as_written


class NoEffect(str):
    """The message for a key that has no effect. Such a key only misleads, and format 1 allows it."""

    def __new__(cls, why: str) -> "NoEffect":
        return super().__new__(cls, f"has no effect: {why}")


def known(place: Place, what: str, name: str | None, names: Collection[str]) -> Iterator[Mistake]:
    """Yield a mistake if a name is given and is not among `names`."""
    if name is not None and name not in names:
        yield place, f"no {what} {name!r}; {suggestion(name, names)}"


def repeats(place: Place, names: Sequence[str | None]) -> Iterator[Mistake]:
    """Yield a mistake for each name that has been used before."""
    seen: set[str | None] = set()
    for index, name in enumerate(names):
        if name is not None and name in seen:
            yield (*place, index, "name"), f"{name!r} is used twice"
        seen.add(name)


def unknown_names(place: Place, formula: Formula | None, names: Collection[str]) -> Iterator[Mistake]:
    """Yield a mistake for each name in the formula that is not among `names`."""
    for name in sorted(formula.names if formula else ()):
        if name.startswith("latest:") and name not in names:
            yield place, "latest() can be used only in a field's formula"
        elif name not in names:
            written = as_written(name)
            yield place, f"nothing before it is called {written}; {suggestion(written, map(as_written, names))}"
