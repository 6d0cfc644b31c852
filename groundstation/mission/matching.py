"""Whether a frame is of one packet's kind: by its addresses, its bytes and the values in it."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from groundstation.mission.cursor import PLACE_NAMES, Cursor, Misfit, Step
from groundstation.mission.formula import Formula
from groundstation.mission.packets import Match, Wanted
from groundstation.protocol.framing import Contents


class _Test(NamedTuple):
    names: set[str]
    objection: Callable[[Cursor], str | None]


class Matcher:
    """One packet's `match`, compiled. A test of values is made as soon as they are read, to spare reading the rest."""

    def __init__(self, match: Match, callsign: str | None, names_in_order: list[str]) -> None:
        self._lengths, self._mask, self._offset = match.length, match.mask, match.offset
        self.sources = _calls(match.source or ([callsign] if callsign else []))
        self._destinations = _calls(match.destination)
        self._patterns = tuple(filter(None, match.hex)) or tuple(text.encode() for text in match.text)
        wanted = " or ".join([each.hex() for each in match.hex] or map(repr, match.text))
        self._not_there = f"it does not have {wanted} at byte {match.offset}"
        tests = [_Test({name}, _value_test(name, each)) for name, each in match.values.items()]
        tests += [_formula_test(match.when)] if match.when else []
        self.test_count = len(tests)
        self.names = {name for test in tests for name in test.names}
        # Where a name is read twice, the first reading decides.
        order = {name: at for at, name in reversed(list(enumerate(names_in_order)))}
        self._after: dict[str | None, list[Step]] = {}
        for number, test in enumerate(tests):
            last = max(test.names & order.keys(), key=order.__getitem__, default=None)
            self._after.setdefault(last, []).append(_step(number, test))

    @property
    def first_tests(self) -> list[Step]:
        """Those that need nothing but the layers."""
        return self._after.get(None, [])

    def tests_after(self, name: str) -> list[Step]:
        return self._after.get(name, [])

    def against_addresses(self, contents: Contents) -> str | None:
        """Why the frame is not this packet, or None if it may be."""
        if self.sources and contents.source is not None and contents.source.upper() not in self.sources:
            return f"it is from {contents.source or 'a blank callsign'}, not {' or '.join(self.sources)}"
        heard = contents.destination
        if self._destinations and heard is not None and heard.upper() not in self._destinations:
            return f"it is to {heard or 'a blank callsign'}, not {' or '.join(self._destinations)}"
        return None

    def against_bytes(self, data: bytes) -> str | None:
        if self._lengths and len(data) not in self._lengths:
            return f"it has {len(data)} bytes, not {' or '.join(map(str, self._lengths))}"
        if self._mask:
            mask, found = int.from_bytes(self._mask), data[self._offset : self._offset + len(self._mask)]
            is_there = any(not (int.from_bytes(found) ^ int.from_bytes(each)) & mask for each in self._patterns)
            return None if is_there and len(found) == len(self._mask) else self._not_there
        return None if not self._patterns or data.startswith(self._patterns, self._offset) else self._not_there


def _calls(given: Collection[str]) -> list[str]:
    return [each.strip().upper().removesuffix("-0") for each in given]


def _step(number: int, test: _Test) -> Step:
    def step(cursor: Cursor) -> None:
        if number not in cursor.met and (objection := test.objection(cursor)):
            raise Misfit(objection)
        cursor.met.add(number)

    return step


def _value_test(name: str, wanted: Wanted) -> Callable[[Cursor], str | None]:
    key, described = f"raw:{name}", wanted.described

    def objection(cursor: Cursor) -> str | None:
        found = cursor.scope.get(key)
        shown = "missing" if found is None else repr(found)[:24]
        return None if wanted.admits(found) else f"{name} is {shown}, not {described}"

    return objection


def _formula_test(formula: Formula) -> _Test:
    names = {name.rpartition(":")[2] for name in formula.names} - set(PLACE_NAMES)
    return _Test(names, lambda cursor: None if cursor.evaluate(formula) else f"{formula.text[:60]} does not hold")
