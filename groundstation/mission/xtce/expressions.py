"""XTCE's comparisons, dynamic values and calibrators, as formulas."""

import json
import keyword
from collections.abc import Callable
from typing import NamedTuple

from groundstation.mission.formula import FUNCTIONS
from groundstation.mission.xtce.catalogue import Keys
from groundstation.mission.xtce.document import Node, Uncarried

_RELATIONS = ("==", "!=", "<", "<=", ">", ">=")
_TWO_OPERANDS = {"+", "-", "*", "/", "%", "<<", ">>", "&", "|"}
_ONE_OPERAND = {"ln": "ln", "log": "log10", "e^x": "exp"} | {
    n: n for n in ("abs", "sin", "cos", "tan", "asin", "acos", "atan")
}


class Referent(NamedTuple):
    """A parameter that an expression names, with the keys that its type comes to."""

    name: str
    keys: Keys
    is_raw_only: bool = False
    """Its calibration could not be carried over."""
    is_boolean: bool = False

    @property
    def is_calibrated(self) -> bool:
        return self.is_raw_only or bool(self.keys.keys() & {"calibration", "formula", "epoch"})


Refer = Callable[[Node], Referent]
"""Finds what an element's parameterRef refers to."""


class Comparison(NamedTuple):
    """One test of a value."""

    name: str
    is_raw: bool
    relation: str
    value: float | str
    term: str

    @property
    def formula(self) -> str:
        return f"{self.term} {self.relation} {json.dumps(self.value)}"


def _term(node: Node, refer: Refer) -> tuple[Referent, bool, str]:
    """The parameter, whether its raw number is meant, and how a formula writes it."""
    referent, wants_calibrated = refer(node), node.flag("useCalibratedValue", True)
    if node.whole("instance", 0):
        raise Uncarried(node, "it uses an earlier instance of a parameter")
    if wants_calibrated and referent.is_raw_only:
        raise Uncarried(node, f"it needs the calibrated {referent.name}, which is left out")
    name = referent.name
    is_word = name.isidentifier() and not keyword.iskeyword(name) and name not in (*FUNCTIONS, "pi")
    spelled = name if is_word else json.dumps(name)
    if referent.is_calibrated and not wants_calibrated:
        return referent, True, f"raw({spelled})"
    return referent, not referent.is_calibrated, name if is_word else f"value({spelled})"


def comparison(node: Node, refer: Refer, relation: str | None = None, text: str | None = None) -> Comparison:
    referent, is_raw, term = _term(node, refer)
    relation, text = relation or node.get("comparisonOperator", "=="), node.get("value") if text is None else text
    if relation not in _RELATIONS:
        raise Uncarried(node, f"the comparison {relation[:20]!r} is not supported")
    labels = referent.keys.get("labels", {}) if node.flag("useCalibratedValue", True) else {}
    numbers: list[float] = [int(number) for number, label in labels.items() if label == text]
    if labels.keys() == {"0", "1"} and referent.is_boolean and (numbers == [1] or text.lower() == "true"):
        # Any raw number but 0 is true.
        return Comparison(
            referent.name,
            is_raw,
            {"==": "!=", "!=": "=="}.get(relation, relation),
            int(relation not in ("==", "!=")),
            term,
        )
    if len(numbers) > 1:
        raise Uncarried(node, f"the label {text[:30]!r} stands for several numbers")
    if referent.keys.get("type") in ("text", "bytes"):
        return Comparison(
            referent.name, True, relation, text.lower() if referent.keys["type"] == "bytes" else text, term
        )
    numbers = numbers or [number for number, word in enumerate(("false", "true")) if word == text.lower()]
    return Comparison(referent.name, is_raw, relation, (numbers or [node.parsed(text, "the value")])[0], term)


def criteria(node: Node, refer: Refer) -> list[Comparison | str]:
    """Of an element that holds a match. All of them must be true. Those that are no plain comparison are formulas."""
    found: list[Comparison | str] = []
    for child in node.all("Comparison", "ComparisonList", "BooleanExpression"):
        if child.tag == "BooleanExpression":
            found += [_boolean(each, refer) for each in child.all()]
        else:
            found += [
                comparison(each, refer)
                for each in (child.all("Comparison") if child.children else [child] * (child.tag == "Comparison"))
            ]
    node.insist_on_all()
    return found


def all_of(tests: list[Comparison | str]) -> str:
    return " and ".join(each if isinstance(each, str) else each.formula for each in tests)


def _boolean(node: Node, refer: Refer) -> str:
    if node.tag in ("ANDedConditions", "ORedConditions") and node.all():
        return (
            "(" + (" and " if node.tag[0] == "A" else " or ").join(_boolean(each, refer) for each in node.all()) + ")"
        )
    references, relation = node.all("ParameterInstanceRef"), node.need("ComparisonOperator").text.strip()
    if len(references) == 2 and relation in _RELATIONS:
        return f" {relation} ".join(_term(each, refer)[2] for each in references)
    return comparison(node.need("ParameterInstanceRef"), refer, relation, node.need("Value").text.strip()).formula


def amount(node: Node, refer: Refer, divisor: int = 1, plus: int = 0) -> int | str:
    """Of an element that holds a fixed or a dynamic whole number."""
    if fixed := node.find("FixedValue"):
        if (number := fixed.whole(None) + plus) % divisor or number < 0:
            raise Uncarried(fixed, f"{number} is negative, or is bits that make no whole number of bytes")
        return number // divisor
    dynamic = node.need("DynamicValue")
    term, line = _term(dynamic.need("ParameterInstanceRef"), refer)[2], dynamic.find("LinearAdjustment")
    slope, intercept = (line.number("slope", 1), line.number("intercept", 0)) if line else (1, 0)
    return _sum([((intercept + plus) / divisor, ""), (slope / divisor, term)][::-1])


def _sum(terms: list[tuple[float, str]]) -> str:
    written = []
    for factor, name in terms:
        size = repr(int(abs(factor)) if factor == int(factor) and abs(factor) < 1e15 else abs(factor))
        product = name if name and abs(factor) == 1 else f"{size} * {name}" if name else size
        written += [("- " if factor < 0 else "+ ") + product] * bool(factor)
    return " ".join(written).removeprefix("+ ") or "0"


def calibrator(node: Node, refer: Refer) -> Keys:
    """Of a DefaultCalibrator or a Calibrator: the key `calibration`, or else `formula`."""
    if polynomial := node.find("PolynomialCalibrator"):
        terms: dict[int, float] = {}
        for term in polynomial.all("Term"):
            terms[term.whole("exponent")] = terms.get(term.whole("exponent"), 0) + term.number("coefficient")
        if not terms or not 0 <= min(terms) <= max(terms) < 12:
            raise Uncarried(polynomial, "a polynomial has the powers 0 to 11")
        line = {"scale": terms.get(1, 0)} | ({"offset": terms[0]} if terms.get(0) else {})
        found: Keys = {
            "calibration": line if max(terms) < 2 else {"polynomial": [terms.get(n, 0) for n in range(max(terms) + 1)]}
        }
    elif spline := node.find("SplineCalibrator"):
        points = spline.all("SplinePoint")
        if {each.whole("order", 1) for each in (spline, *points)} != {1} or len(points) < 2:
            raise Uncarried(spline, "only a spline of straight lines is supported")
        if not spline.flag("extrapolate", False):
            found = {
                "calibration": {"table": sorted([each.number("raw"), each.number("calibrated")] for each in points)}
            }
        else:
            found = {
                "formula": _extrapolated(
                    spline, sorted((each.number("raw"), each.number("calibrated")) for each in points)
                )
            }
    else:
        found = {"formula": _from_postfix(node.need("MathOperationCalibrator"), refer)}
    node.insist_on_all()
    return found


def as_formula(node: Node, calibrated: Keys) -> str:
    curve = calibrated.get("calibration", {"scale": 1})
    if "formula" in calibrated:
        return str(calibrated["formula"])
    if "table" in curve:
        raise Uncarried(node, "a spline among context calibrators is not supported")
    terms = curve.get("polynomial") or [curve.get("offset", 0), curve["scale"]]
    return _sum(
        [(factor, ("", "raw")[power] if power < 2 else f"raw ** {power}") for power, factor in enumerate(terms)]
    )


def _extrapolated(node: Node, points: list[tuple[float, float]]) -> str:
    pieces = []
    for (x0, y0), (x1, y1) in zip(points, points[1:], strict=False):  # noqa: RUF007
        if x0 == x1:
            raise Uncarried(node, "two points of the spline have the same raw value")
        pieces.append((f"{y0!r} + (raw - {x0!r}) * {(y1 - y0) / (x1 - x0)!r}", x1))
    return "".join(f"{line} if raw < {end!r} else " for line, end in pieces[:-1]) + pieces[-1][0]


def _from_postfix(node: Node, refer: Refer) -> str:
    stack: list[str] = []
    for each in node.all():
        word = each.text.strip()
        if each.tag == "ValueOperand":
            stack.append(f"({each.number(None)!r})" if word.startswith("-") else repr(each.number(None)))
        elif each.tag in ("ThisParameterOperand", "ParameterInstanceRefOperand"):
            stack.append("raw" if each.tag[0] == "T" else _term(each, refer)[2])
        elif each.tag == "Operator" and len(stack) >= 2 and (word in _TWO_OPERANDS or word == "^"):
            stack[-2:] = [f"({stack[-2]} {'**' if word == '^' else word} {stack[-1]})"]
        elif each.tag == "Operator" and stack and (word in _ONE_OPERAND or word == "1/x"):
            stack[-1] = f"(1 / {stack[-1]})" if word == "1/x" else f"{_ONE_OPERAND[word]}({stack[-1]})"
        else:
            raise Uncarried(each, f"the {each.tag} {word[:20]!r} is not supported here")
        if len(stack[-1]) > 4000:
            raise Uncarried(node, "the calculation is too long")
    if len(stack) != 1:
        raise Uncarried(node, "the calculation does not leave one result")
    return stack[0]
