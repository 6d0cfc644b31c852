"""Finds values that make one of a mission's formulas true, such as a reply's `when`."""

import ast
from collections.abc import Iterator

from groundstation.base.errors import StationError
from groundstation.mission.primitives.formula import Formula, Scope

_STEP_TO_MEET: dict[type, int] = {ast.Eq: 0, ast.GtE: 0, ast.LtE: 0, ast.Gt: 1, ast.NotEq: 1, ast.Lt: -1}


def values_for(formula: Formula | None, known: Scope) -> dict[str, float | str]:
    """Return values for the names that the formula compares with something known, under their keys in a scope.

    It understands comparisons joined by `and`, and the first of several joined by `or`. The caller has to check.
    """
    return dict(_meeting(ast.parse(" ".join(formula.text.split()), mode="eval").body, known)) if formula else {}


def _meeting(node: ast.expr, known: Scope) -> Iterator[tuple[str, float | str]]:
    match node:
        case ast.BoolOp(op=ast.And(), values=parts):
            for part in parts:
                yield from _meeting(part, known)
        case ast.BoolOp(values=[first, *_]):
            yield from _meeting(first, known)
        case ast.UnaryOp(op=ast.Not(), operand=operand) if key := _unknown(operand, known):
            yield key, 0
        case ast.Compare(
            left=left, ops=[ast.In()], comparators=[ast.List(elts=[first, *_]) | ast.Tuple(elts=[first, *_])]
        ):
            yield from _meeting(ast.Compare(left, [ast.Eq()], [first]), known)
        case ast.Compare(left=left, ops=[test, *_], comparators=[right, *_]) if type(test) in _STEP_TO_MEET:
            step = _STEP_TO_MEET[type(test)]
            for own, other, sign in ((left, right, 1), (right, left, 1 if isinstance(test, ast.NotEq) else -1)):
                if (key := _unknown(own, known)) and (value := _value(other, known)) is not None:
                    yield key, value if isinstance(value, str) else value + sign * step
                    return
        case _ if key := _unknown(node, known):
            yield key, 1


def _unknown(node: ast.expr, known: Scope) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="value"), args=[ast.Constant(value=str() as name)]):
            return None if name in known else name
        case ast.Call(func=ast.Name(id="raw"), args=[ast.Name(id=name) | ast.Constant(value=str() as name)]):
            return f"raw:{name}"
    return None


def _value(node: ast.expr, known: Scope) -> float | str | None:
    match node:
        case ast.Constant(value=str() as text):
            return text
        case ast.Call(func=ast.Name(id="sent"), args=[ast.Name(id=name) | ast.Constant(value=str() as name)]):
            return known.get(f"sent:{name}")
    try:
        return Formula(ast.unparse(node))(known)
    except StationError:
        return None
