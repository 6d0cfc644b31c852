"""Tests a frame against a packet's `match`: its addresses, its bytes and its values."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from groundstation.mission.primitives.cursor import PLACE_NAMES, Cursor, DecodeError, Step
from groundstation.mission.primitives.formula import Formula
from groundstation.mission.schema.packets import Match, ValueMatch
from groundstation.protocol.framing import Contents


class _Test(NamedTuple):
    names: set[str]
    mismatch: Callable[[Cursor], str | None]


class Matcher:
    """One packet's `match`, compiled. Each value is tested as soon as it is read, so a mismatch ends the reading."""

    def __init__(self, match: Match, callsign: str | None, names_in_order: list[str]) -> None:
        self._lengths, self._mask, self._offset = match.length, match.mask, match.offset
        self.sources = _callsigns(match.source or ([callsign] if callsign else []))
        self._destinations = _callsigns(match.destination)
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
        self.first_tests = self._after.get(None, [])
        """The tests that need only the layers' numbers."""

    def tests_after(self, name: str) -> list[Step]:
        return self._after.get(name, [])

    def address_mismatch(self, contents: Contents) -> str | None:
        """Return why the frame's addresses do not match, or None if they do."""
        if self.sources and contents.source is not None and contents.source.upper() not in self.sources:
            return f"it is from {contents.source or 'a blank callsign'}, not {' or '.join(self.sources)}"
        heard = contents.destination
        if self._destinations and heard is not None and heard.upper() not in self._destinations:
            return f"it is to {heard or 'a blank callsign'}, not {' or '.join(self._destinations)}"
        return None

    def bytes_mismatch(self, data: bytes) -> str | None:
        """Return why the payload's length or bytes do not match, or None if they do."""
        if self._lengths and len(data) not in self._lengths:
            return f"it has {len(data)} bytes, not {' or '.join(map(str, self._lengths))}"
        if self._mask:
            mask, found = int.from_bytes(self._mask), data[self._offset : self._offset + len(self._mask)]
            is_there = any(not (int.from_bytes(found) ^ int.from_bytes(each)) & mask for each in self._patterns)
            return None if is_there and len(found) == len(self._mask) else self._not_there
        return None if not self._patterns or data.startswith(self._patterns, self._offset) else self._not_there


def _callsigns(given: Collection[str]) -> list[str]:
    return [each.strip().upper().removesuffix("-0") for each in given]


def _step(number: int, test: _Test) -> Step:
    def step(cursor: Cursor) -> None:
        if number not in cursor.met and (mismatch := test.mismatch(cursor)):
            raise DecodeError(mismatch)
        cursor.met.add(number)

    return step


def _value_test(name: str, wanted: ValueMatch) -> Callable[[Cursor], str | None]:
    key, described = f"raw:{name}", wanted.described

    def mismatch(cursor: Cursor) -> str | None:
        found = cursor.scope.get(key)
        shown = "missing" if found is None else repr(found)[:24]
        return None if wanted.matches(found) else f"{name} is {shown}, not {described}"

    return mismatch


def _formula_test(formula: Formula) -> _Test:
    names = {name.rpartition(":")[2] for name in formula.names} - set(PLACE_NAMES)
    return _Test(names, lambda cursor: None if cursor.evaluate(formula) else f"{formula.text[:60]} does not hold")
