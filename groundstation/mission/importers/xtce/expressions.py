"""Converts XTCE's comparisons, dynamic values and calibrators into formulas."""

import json
import keyword
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.primitives.formula import FUNCTIONS

_RELATIONS = ("==", "!=", "<", "<=", ">", ">=")
_TWO_OPERANDS = {"+", "-", "*", "/", "%", "<<", ">>", "&", "|"}
_ONE_OPERAND = {"ln": "ln", "log": "log10", "e^x": "exp"} | {
    n: n for n in ("abs", "sin", "cos", "tan", "asin", "acos", "atan")
}


class Parameter(NamedTuple):
    """A parameter that an expression refers to, with the keys of its type."""

    name: str
    keys: Keys
    is_raw_only: bool = False
    """Whether only its raw number is known, because its calibration could not be converted."""
    is_boolean: bool = False

    @property
    def is_calibrated(self) -> bool:
        return self.is_raw_only or bool(self.keys.keys() & {"calibration", "formula", "epoch"})


Resolver = Callable[[Node], Parameter]
"""A function that resolves an element's parameterRef."""


class Comparison(NamedTuple):
    """One test of a value."""

    name: str
    is_raw: bool
    relation: str
    value: float | str
    term: str
    """The value as a formula names it."""

    @property
    def is_raw_equality(self) -> bool:
        return self.is_raw and self.relation == "=="

    @property
    def formula(self) -> str:
        return f"{self.term} {self.relation} {json.dumps(self.value)}"


def _term(node: Node, resolve: Resolver) -> tuple[Parameter, bool, str]:
    """Return the parameter referred to, whether its raw number is meant, and how a formula writes it."""
    parameter, wants_calibrated = resolve(node), node.flag("useCalibratedValue", True)
    if node.whole("instance", 0):
        raise ConversionError(node, "it uses an earlier instance of a parameter")
    if wants_calibrated and parameter.is_raw_only:
        raise ConversionError(node, f"it needs the calibrated {parameter.name}, which is left out")
    name = parameter.name
    is_word = name.isidentifier() and not keyword.iskeyword(name) and name not in (*FUNCTIONS, "pi")
    written = name if is_word else json.dumps(name)
    if parameter.is_calibrated and not wants_calibrated:
        return parameter, True, f"raw({written})"
    return parameter, not parameter.is_calibrated, name if is_word else f"value({written})"


def comparison(node: Node, resolve: Resolver, relation: str | None = None, text: str | None = None) -> Comparison:
    parameter, is_raw, term = _term(node, resolve)
    relation = relation or node.get("comparisonOperator", "==")
    text = node.get("value") if text is None else text
    if relation not in _RELATIONS:
        raise ConversionError(node, f"the comparison {relation[:20]!r} is not supported")
    labels = parameter.keys.get("labels", {}) if node.flag("useCalibratedValue", True) else {}
    numbers: list[float] = [int(number) for number, label in labels.items() if label == text]
    if labels.keys() == {"0", "1"} and parameter.is_boolean and (numbers == [1] or text.lower() == "true"):
        # Any raw number but 0 is true.
        if opposite := {"==": "!=", "!=": "=="}.get(relation):
            return Comparison(parameter.name, is_raw, opposite, 0, term)
        return Comparison(parameter.name, is_raw, relation, 1, term)
    if len(numbers) > 1:
        raise ConversionError(node, f"the label {text[:30]!r} stands for several numbers")
    if parameter.keys.get("type") in ("text", "bytes"):
        return Comparison(
            parameter.name, True, relation, text.lower() if parameter.keys["type"] == "bytes" else text, term
        )
    numbers = numbers or [number for number, word in enumerate(("false", "true")) if word == text.lower()]
    return Comparison(parameter.name, is_raw, relation, (numbers or [node.parsed(text, "the value")])[0], term)


def criteria(node: Node, resolve: Resolver) -> list[Comparison | str]:
    """Return the tests in a match element, all of which must hold. Any that is no plain comparison is a formula."""
    found: list[Comparison | str] = []
    for child in node.all("Comparison", "ComparisonList", "BooleanExpression"):
        if child.tag == "BooleanExpression":
            found += [_boolean(each, resolve) for each in child.all()]
        elif child.children:
            found += [comparison(each, resolve) for each in child.all("Comparison")]
        elif child.tag == "Comparison":
            found.append(comparison(child, resolve))
    node.require_all_seen()
    return found


def all_of(tests: list[Comparison | str]) -> str:
    return " and ".join(each if isinstance(each, str) else each.formula for each in tests)


def _boolean(node: Node, resolve: Resolver) -> str:
    if node.tag in ("ANDedConditions", "ORedConditions") and node.all():
        word = " and " if node.tag == "ANDedConditions" else " or "
        return "(" + word.join(_boolean(each, resolve) for each in node.all()) + ")"
    references, relation = node.all("ParameterInstanceRef"), node.require("ComparisonOperator").text.strip()
    if len(references) == 2 and relation in _RELATIONS:
        return f" {relation} ".join(_term(each, resolve)[2] for each in references)
    return comparison(
        node.require("ParameterInstanceRef"), resolve, relation, node.require("Value").text.strip()
    ).formula


def amount(node: Node, resolve: Resolver, divisor: int = 1, plus: int = 0) -> int | str:
    """Return an element's fixed or dynamic integer, as a number or a formula: (value + `plus`) / `divisor`."""
    if fixed := node.find("FixedValue"):
        if (number := fixed.whole(None) + plus) % divisor or number < 0:
            raise ConversionError(fixed, f"{number} is negative, or is bits that make no whole number of bytes")
        return number // divisor
    dynamic = node.require("DynamicValue")
    term, line = _term(dynamic.require("ParameterInstanceRef"), resolve)[2], dynamic.find("LinearAdjustment")
    slope, intercept = (line.number("slope", 1), line.number("intercept", 0)) if line else (1, 0)
    return _sum([(slope / divisor, term), ((intercept + plus) / divisor, "")])


def _sum(terms: list[tuple[float, str]]) -> str:
    written = []
    for factor, name in terms:
        size = repr(int(abs(factor)) if factor == int(factor) and abs(factor) < 1e15 else abs(factor))
        product = name if name and abs(factor) == 1 else f"{size} * {name}" if name else size
        if factor:
            written.append(("- " if factor < 0 else "+ ") + product)
    return " ".join(written).removeprefix("+ ") or "0"


def calibrator(node: Node, resolve: Resolver) -> Keys:
    """Convert a DefaultCalibrator or a Calibrator into the key `calibration`, or else `formula`."""
    if polynomial := node.find("PolynomialCalibrator"):
        terms: dict[int, float] = {}
        for term in polynomial.all("Term"):
            terms[term.whole("exponent")] = terms.get(term.whole("exponent"), 0) + term.number("coefficient")
        if not terms or not 0 <= min(terms) <= max(terms) < 12:
            raise ConversionError(polynomial, "a polynomial has the powers 0 to 11")
        line = {"scale": terms.get(1, 0)} | ({"offset": terms[0]} if terms.get(0) else {})
        found: Keys = {
            "calibration": line if max(terms) < 2 else {"polynomial": [terms.get(n, 0) for n in range(max(terms) + 1)]}
        }
    elif spline := node.find("SplineCalibrator"):
        points = spline.all("SplinePoint")
        if {each.whole("order", 1) for each in (spline, *points)} != {1} or len(points) < 2:
            raise ConversionError(spline, "only a spline of straight lines is supported")
        is_extrapolated = spline.flag("extrapolate", False)
        table = sorted([each.number("raw"), each.number("calibrated")] for each in points)
        found = {"formula": _extrapolated(spline, table)} if is_extrapolated else {"calibration": {"table": table}}
    else:
        found = {"formula": _from_postfix(node.require("MathOperationCalibrator"), resolve)}
    node.require_all_seen()
    return found


def as_formula(node: Node, calibrated: Keys) -> str:
    curve = calibrated.get("calibration", {"scale": 1})
    if "formula" in calibrated:
        return str(calibrated["formula"])
    if "table" in curve:
        raise ConversionError(node, "a spline among context calibrators is not supported")
    terms = curve.get("polynomial") or [curve.get("offset", 0), curve["scale"]]
    return _sum(
        [(factor, ("", "raw")[power] if power < 2 else f"raw ** {power}") for power, factor in enumerate(terms)]
    )


def _extrapolated(node: Node, points: list[list[float]]) -> str:
    pieces = []
    for (x0, y0), (x1, y1) in pairwise(points):
        if x0 == x1:
            raise ConversionError(node, "two points of the spline have the same raw value")
        pieces.append((f"{y0!r} + (raw - {x0!r}) * {(y1 - y0) / (x1 - x0)!r}", x1))
    return "".join(f"{line} if raw < {end!r} else " for line, end in pieces[:-1]) + pieces[-1][0]


def _from_postfix(node: Node, resolve: Resolver) -> str:
    stack: list[str] = []
    for each in node.all():
        word = each.text.strip()
        if each.tag == "ValueOperand":
            stack.append(f"({each.number(None)!r})" if word.startswith("-") else repr(each.number(None)))
        elif each.tag in ("ThisParameterOperand", "ParameterInstanceRefOperand"):
            stack.append("raw" if each.tag[0] == "T" else _term(each, resolve)[2])
        elif each.tag == "Operator" and len(stack) >= 2 and (word in _TWO_OPERANDS or word == "^"):
            stack[-2:] = [f"({stack[-2]} {'**' if word == '^' else word} {stack[-1]})"]
        elif each.tag == "Operator" and stack and (word in _ONE_OPERAND or word == "1/x"):
            stack[-1] = f"(1 / {stack[-1]})" if word == "1/x" else f"{_ONE_OPERAND[word]}({stack[-1]})"
        else:
            raise ConversionError(each, f"the {each.tag} {word[:20]!r} is not supported here")
        if len(stack[-1]) > 4000:
            raise ConversionError(node, "the calculation is too long")
    if len(stack) != 1:
        raise ConversionError(node, "the calculation does not leave one result")
    return stack[0]
