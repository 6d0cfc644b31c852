"""Arithmetic in a mission file.

Python's parser reads the text, and each node of an allowed kind becomes a small function. Nothing is ever
executed as code. A formula has no loops and at most `MAX_TERMS` terms, and no term can make a number of more than
128 bits, so its cost is bounded.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from groundstation.base.errors import StationError, suggestion

MAX_LENGTH = 2000
MAX_TERMS = 400
MAX_DEPTH = 60
LARGEST_FLOAT = 1e308
_LARGEST_WHOLE = 1 << 128

Scope = Mapping[str, float | str | None]
"""The values that a formula can name. `raw(x)`, `sent(x)` and `len(x)` are under "raw:x", "sent:x" and "len:x"."""
_Term = Callable[[Scope], Any]


def _whole(number: float) -> int:
    if number != int(number) or abs(number) > _LARGEST_WHOLE:
        raise ValueError
    return int(number)


def _signed(number: float, bits: float) -> int:
    sign = 1 << min(_whole(bits), 128) - 1
    return (_whole(number) & 2 * sign - 1 ^ sign) - sign


_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.BitAnd: lambda a, b: _whole(a) & _whole(b),
    ast.BitOr: lambda a, b: _whole(a) | _whole(b),
    ast.RShift: lambda a, b: _whole(a) >> min(_whole(b), 256),
    ast.LShift: lambda a, b: _whole(a) * 2 ** _whole(b) if 0 <= b <= 128 else math.nan,
}
_SIGNS: dict[type, Callable[[Any], Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_}
_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_UNARY_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "round": round,
    "ln": math.log,
    **{name: getattr(math, name) for name in ("floor", "ceil", "sqrt", "exp", "log10", "log2", "degrees", "radians")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
}
_BINARY_FUNCTIONS: dict[str, Callable[..., float]] = {
    "min": min,
    "max": max,
    "atan2": math.atan2,
    "signed": _signed,
    "xor": lambda a, b: _whole(a) ^ _whole(b),
}
_PREFIXES = {"value": "", "raw": "raw:", "sent": "sent:", "len": "len:"}
FUNCTIONS = (*_UNARY_FUNCTIONS, *_BINARY_FUNCTIONS, *_PREFIXES, "latest")
MAX_AGE_S = 86_400


class Latest(NamedTuple):
    """A formula's use of another packet's value: `latest(name, max_age_s)`."""

    name: str
    max_age_s: float

    @property
    def key(self) -> str:
        """Its key in a scope."""
        return f"latest:{self.name}, {self.max_age_s:g}"


class Formula:
    """A compiled formula. Calling it returns its number, or None if it has none, as when a reading is missing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: set[str] = set()
        """The keys that it looks up in its scope."""
        self.latest: set[Latest] = set()
        self._terms = 0
        if len(text) > MAX_LENGTH:
            raise StationError(f"a formula has at most {MAX_LENGTH} characters; split it over hidden fields")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(" ".join(text.strip().splitlines()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            at = getattr(error, "offset", None)
            where = f", near {text.strip()[max(at - 1, 0) :][:12]!r}" if at and at <= len(text) else ""
            raise StationError(f"cannot read the formula {text[:40]!r}{where}") from None
        self._evaluate = self._number(tree.body, 0)

    def __call__(self, scope: Scope) -> float | None:
        try:
            return as_value(self._evaluate(scope))
        except (ArithmeticError, ValueError, TypeError, KeyError):
            return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _number(self, node: ast.expr, depth: int) -> _Term:
        """Compile a term that must be a number. Text is refused, as multiplying it could make a value of any size."""
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            raise StationError(f'text can only be compared; for a value of that name write value("{node.value[:30]}")')
        term = self._term(node, depth)

        def number(scope: Scope) -> Any:
            found = term(scope) + 0
            return found if abs(found) <= _LARGEST_WHOLE else float(found)

        return number

    def _term(self, node: ast.expr, depth: int) -> _Term:
        self._terms += 1
        depth += 1
        if self._terms > MAX_TERMS or depth > MAX_DEPTH:
            raise StationError(f"a formula has at most {MAX_TERMS} terms, {MAX_DEPTH} deep; split it")
        match node:
            case ast.Constant(value=int() | float() | str() as constant):
                return lambda _: constant
            case ast.Name(id="pi"):
                return lambda _: math.pi
            case ast.Name(id=name):
                return self._look_up(name)
            case ast.BinOp(op=ast.BitXor()):
                raise StationError("^ could mean two things: write a ** b for a power, or xor(a, b)")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                apply = _OPERATORS[type(node.op)]
                left, right = self._number(node.left, depth), self._number(node.right, depth)
                return lambda scope: apply(left(scope), right(scope))
            case ast.UnaryOp() if type(node.op) in _SIGNS:
                sign, operand = _SIGNS[type(node.op)], self._number(node.operand, depth)
                return lambda scope: sign(operand(scope))
            case ast.BoolOp():
                join = all if isinstance(node.op, ast.And) else any
                parts = [self._number(each, depth) for each in node.values]
                return lambda scope: join(part(scope) for part in parts)
            case ast.IfExp():
                test, then, other = (self._number(each, depth) for each in (node.test, node.body, node.orelse))
                return lambda scope: then(scope) if test(scope) else other(scope)
            case ast.Compare():
                return self._comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(name, node.args, depth)
        raise StationError(f"a formula cannot have {(ast.get_source_segment(self.text, node) or 'this')[:30]!r}")

    def _look_up(self, key: str) -> _Term:
        self.names.add(key)

        def look_up(scope: Scope) -> Any:
            if (found := scope[key]) is None:
                raise KeyError(key)
            return found

        return look_up

    def _comparison(self, node: ast.Compare, depth: int) -> _Term:
        first = self._term(node.left, depth)
        match node.ops, node.comparators:
            case [ast.In() | ast.NotIn() as test], [ast.List(elts=items) | ast.Tuple(elts=items)]:
                choices = [self._term(each, depth) for each in items]
                is_in = isinstance(test, ast.In)
                return lambda scope: (first(scope) in [each(scope) for each in choices]) == is_in
        if any(type(test) not in _COMPARISONS for test in node.ops):
            raise StationError("compare with ==, !=, <, <=, >, >=, or with in and a list such as [1, 2]")
        terms = [first, *(self._term(each, depth) for each in node.comparators)]
        tests = [_COMPARISONS[type(test)] for test in node.ops]

        def compare(scope: Scope) -> bool:
            found = [term(scope) for term in terms]
            return all(test(*found[at : at + 2]) for at, test in enumerate(tests))

        return compare

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> _Term:
        if name not in FUNCTIONS:
            hint = "write ln or log10" if name == "log" else suggestion(name, FUNCTIONS)
            raise StationError(f"no function {name[:30]!r}; {hint}")
        if name == "latest":
            return self._latest(arguments)
        if name in _PREFIXES:
            match arguments:
                case [ast.Name(id=key) | ast.Constant(value=str() as key)]:
                    return self._look_up(_PREFIXES[name] + key)
            raise StationError(f"{name}() takes one name")
        function, wanted = (_UNARY_FUNCTIONS[name], 1) if name in _UNARY_FUNCTIONS else (_BINARY_FUNCTIONS[name], 2)
        if len(arguments) != wanted:
            raise StationError(f"{name}() takes {'one number' if wanted == 1 else 'two numbers'}")
        terms = [self._number(each, depth) for each in arguments]
        return lambda scope: function(*(term(scope) for term in terms))

    def _latest(self, arguments: list[ast.expr]) -> _Term:
        match arguments:
            case [ast.Name(id=name) | ast.Constant(value=str() as name), ast.Constant(value=int() | float() as age_s)]:
                if 0 < age_s <= MAX_AGE_S:
                    self.latest.add(used := Latest(name, age_s))
                    return self._look_up(used.key)
        raise StationError(f"latest() takes a value's name and its greatest age in seconds, up to {MAX_AGE_S}")


def as_value(number: float) -> float | None:
    """Return a number as it is stored and published: None unless finite, and an integer only up to 64 bits."""
    if isinstance(number, int) and -(1 << 63) <= number < 1 << 64:
        return number
    return float(number) if abs(number) < LARGEST_FLOAT else None


def as_written(key: str) -> str:
    """Return a scope's key as a formula writes it, such as "raw(x)" for "raw:x"."""
    function, colon, name = key.partition(":")
    return f"{function}({name})" if colon else key
