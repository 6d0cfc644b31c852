"""Reads the cells of a sheet: numbers, the names of types, conversions and labels."""

import ast
import math
import re
from contextlib import suppress
from dataclasses import dataclass

from groundstation.base.errors import StationError
from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.primitives.formula import MAX_LENGTH, Formula

_BLANK = {"", "-", "--", "—", "n/a", "na", "none", "null", "tbd"}
_DISPLAYS = {"hex", "dec", "decimal", "bin", "raw", "x", "state", "states", "enum", "discrete", "analog", "no", "1:1"}
_FAMILIES = {
    "u": "u uint unsigned unsignedint unsignedinteger ui enum enumerated bits bitfield bitmask flags",
    "i": "i s int sint signed signedint signedinteger integer si",
    "f": "f float real ieee ieee754 floatingpoint",
    "text": "str string text ascii char chars",
    "bytes": "bytes block blob binary raw",
    "spare": "fill spare pad padding reserved unused",
}
_SIZED = {
    **dict.fromkeys(("byte", "uchar", "unsignedchar", "ubyte", "octet"), ("u", 8)),
    **dict.fromkeys(("sbyte", "signedchar"), ("i", 8)),
    **dict.fromkeys(("ushort", "unsignedshort", "word"), ("u", 16)),
    "short": ("i", 16),
    "dword": ("u", 32),
    "half": ("f", 16),
    "single": ("f", 32),
    "double": ("f", 64),
    **dict.fromkeys(("bit", "flag"), ("u", 1)),
    **dict.fromkeys(("bool", "boolean", "ulong", "unsignedlong"), ("u", None)),
    "long": ("i", None),
}
_RAW_NAMES = ("x", "raw", "dn", "value", "val", "count", "counts", "adc", "n")
_FORTRAN = {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "==", "ne": "!=", "and": " and ", "or": " or "}


class BadCell(Exception):
    """A cell cannot be read for certain."""


@dataclass(frozen=True)
class CellType:
    """What the name of a type says."""

    family: str
    """u, i, f, text, bytes or spare."""
    bits: int | None = None
    byte_order: str | None = None
    count: int | None = None
    usual_bits: int | None = None
    """Its width if no column gives one."""


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANK


def says_nothing(cell: str) -> bool:
    """Return whether a cell about a conversion is blank, or only says how the number is displayed."""
    return is_blank(cell) or cell.lower() in _DISPLAYS


def number(cell: str) -> float:
    """Read a number, in hex too, or with a decimal comma. "1,000" could be either of two, and is refused."""
    text = cell.replace("−", "-").replace(" ", "") if len(cell) < 40 else ""
    with suppress(ValueError):
        return int(text, 16 if "0x" in text.lower() else 10)
    with suppress(ValueError):
        if not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text) and math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise BadCell(f"{cell[:30]!r} is no number, or could be read as two")


def fraction(cell: str) -> float:
    """Read a number, which may be written as 1/16 or 2^-4."""
    if power := re.fullmatch(r"(2|10) ?\^ ?\(?(-?\d\d?)\)?", cell):
        return float(int(power[1]) ** int(power[2]))
    above, slash, below = cell.partition("/")
    return number(above) / (number(below) or math.nan) if slash else number(cell)


def whole(cell: str) -> int:
    if (value := number(cell)) != int(value) or not 0 <= value < 1 << 20:
        raise BadCell(f"{cell[:30]!r} is no size or position")
    return int(value)


def cell_type(cell: str) -> CellType:
    """Read a name such as uint16_t, float, i16le, char[8], or U1234, whose digits give the order of its bytes."""
    text = re.sub(r"[\s_-]", "", re.sub(r"_t\b", "", cell.lower()))
    count = None
    if array := re.fullmatch(r"(.*?)[\[(](\d{1,5})[\])]", text):
        text, count = array[1], int(array[2])
    order = None
    if text not in _SIZED and (ending := re.fullmatch(r"(.*\d|float|double)(le|be)", text)):
        text, order = ending[1], "little" if ending[2] == "le" else "big"
    if text in _SIZED:
        family, bits = _SIZED[text]
        return CellType(family, bits, order, count, 8 if text.startswith("bool") else None)
    parts = re.fullmatch(r"(?:(\d+)bits?)?([a-z]+?)(\d*)(?:bits?)?", text)
    family = next((key for key, words in _FAMILIES.items() if parts and parts[2] in words.split()), "")
    if not (parts and family):
        raise BadCell(f"the type {cell[:30]!r} is not known")
    digits = parts[1] or parts[3]
    if family in ("text", "bytes", "spare"):
        size = int(digits) if digits else count
        return CellType(family, size and 8 * size, usual_bits=8 if parts[2] == "char" else None)
    if len(parts[2]) == 1 and len(digits) > 2 and sorted(digits) == list("12345678"[: len(digits)]):
        return CellType(family, None, _order_of(digits), count, 8 * len(digits))
    return CellType(family, int(digits) if digits else None, order, count, 32 if parts[2] == "float" else None)


def with_byte_digits(cell: str) -> CellType:
    """Read a type in a sheet where U12 is two bytes with the first one highest, and not twelve bits."""
    if found := re.fullmatch(r"([uif])(1|12|21)", cell.lower()):
        return CellType(found[1], None, _order_of(found[2]), None, 8 * len(found[2]))
    return cell_type(cell)


def _order_of(digits: str) -> str:
    if digits not in ("12345678"[: len(digits)], "87654321"[-len(digits) :]):
        raise BadCell(f"bytes in the order {digits} are not supported")
    return "big" if digits[0] == "1" else "little"


def byte_order(cell: str) -> str:
    word = re.sub(r"[^a-z]|endian|first", "", cell.lower())
    if word not in ("little", "le", "lsb", "intel", "l", "big", "be", "msb", "motorola", "network", "b"):
        raise BadCell(f"the byte order {cell[:30]!r} is not known")
    return "little" if word[0] in "li" else "big"


def is_signed(cell: str) -> bool:
    word = re.sub(r"[^a-z0-9]", "", cell.lower())
    if word in ("y", "yes", "true", "1", "s", "signed", "x", "2scomplement", "twoscomplement"):
        return True
    if word in ("n", "no", "false", "0", "u", "unsigned"):
        return False
    raise BadCell(f"{cell[:30]!r} does not say whether it is signed")


def conversion(cell: str, own_name: str) -> Keys:
    """Read a formula of the raw number, a factor, or a polynomial's coefficients with the constant first."""
    if says_nothing(cell):
        return {}
    if len(cell) > MAX_LENGTH:
        raise BadCell("its conversion is too long")
    # "1 -2" could be a difference, but would then not depend on the raw number.
    with suppress(BadCell):
        terms = [number(each) for each in re.split(r"[;\s]+|,\s+", cell.strip("[]() "))]
        return {"calibration": {"scale": terms[0]} if len(terms) == 1 else {"polynomial": terms}}
    text = re.sub(r"^\s*(\w+\s*)?=(?!=)", "", cell).replace("^", "**").replace("×", "*").replace("−", "-")
    text = re.sub(r"\.(gt|ge|lt|le|eq|ne|and|or)\.", lambda word: _FORTRAN[word[1].lower()], text, flags=re.IGNORECASE)
    if not re.search(r"[A-Za-z]\s*\(", text):
        if re.search(r"(?<![\d.])[1-9]\d{0,2},\d{3}\b", text):
            raise BadCell(f"a number in its conversion {cell[:40]!r} could be read as two")
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    text = re.sub(r"^\s*(?=[*/])", "x", re.sub(r"(?<![\w.])([\d.]+) ?(?=[xX]\b)", r"\1*", text))
    try:
        formula = ast.unparse(_Translation(own_name).visit(ast.parse(text.strip(), mode="eval")))
        if Formula(formula).names != {"raw"}:
            raise BadCell(f"its conversion {cell[:40]!r} is no formula of x alone")
    except (SyntaxError, ValueError, RecursionError, MemoryError, StationError) as error:
        why = f": {error}" if isinstance(error, StationError) else ""
        raise BadCell(f"its conversion {cell[:40]!r} cannot be read{why}") from None
    return {"formula": formula}


class _Translation(ast.NodeTransformer):
    """Rewrites a spreadsheet's formula as a mission file has it."""

    def __init__(self, own_name: str) -> None:
        self._raw_names = (*_RAW_NAMES, own_name.lower())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name("raw" if node.id.lower() in self._raw_names else node.id.lower())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func, node.args:
            case ast.Name(id="iif"), [test, then, otherwise]:
                return ast.IfExp(test, then, otherwise)
            case ast.Name(id="pow" | "power"), [base, exponent]:
                return ast.BinOp(base, ast.Pow(), exponent)
        return node


def labels(cell: str) -> dict[str, str]:
    """Read states such as "0=OFF, 1=ON", "0: off; 1: on" or "OFF=0|ON=1"."""
    code, items = (
        r"(-?\d{1,19}|0[xX][0-9a-fA-F]{1,16})",
        re.split(r"\s*[,;|\n]\s*|\s+(?=\d+\s*[=:/])", cell.strip("{}[] ")),
    )
    found = {}
    for item in filter(None, items):
        if first := re.fullmatch(rf"{code}\s*(?:=>?|:|/|-)\s*(.+)", item):
            found[str(number(first[1]))] = first[2].strip("\"' ")
        elif last := re.fullmatch(rf"(.+?)\s*[=:(]\s*{code}\)?", item):
            found[str(number(last[2]))] = last[1].strip("\"' ")
        else:
            raise BadCell(cell)
    return found
