"""Converts an XTCE type's encoding and calibration into the keys that parameters and arguments share."""

import re
from datetime import UTC, datetime

from groundstation.mission.importers.toml_text import Keys
from groundstation.mission.importers.xtce.catalogue import Catalogue
from groundstation.mission.importers.xtce.document import ConversionError, Node
from groundstation.mission.importers.xtce.expressions import Resolver, all_of, amount, as_formula, calibrator, criteria

_ENCODINGS = ("IntegerDataEncoding", "FloatDataEncoding", "StringDataEncoding", "BinaryDataEncoding")
_SIGNS = {"unsigned": "u", "twosComplement": "i", "twosCompliment": "i", "signed": "i"}
"""XTCE 1.1 has the second spelling, and COSMOS writes the third."""
_SECONDS = {"seconds": 1, "days": 86_400, "picoSeconds": 1e-12}
_EPOCHS = {"UNIX": datetime(1970, 1, 1, tzinfo=UTC), "POSIX": datetime(1970, 1, 1, tzinfo=UTC)}
_MAX_INHERITANCE = 16


class XtceType:
    """A parameter's or an argument's type, with the types that it is based on."""

    def __init__(self, catalogue: Catalogue, node: Node) -> None:
        self._catalogue, self.node, self._chain = catalogue, node, [node]
        self.category = (
            node.tag.removesuffix("Type").removesuffix("Parameter").removesuffix("Argument").removesuffix("Agument")
        )
        while self._chain[-1].get("baseType"):
            self._chain.append(catalogue.resolve(self._chain[-1], "baseType", "parameter type", "argument type"))
            if len(self._chain) > _MAX_INHERITANCE:
                raise ConversionError(node, "its base types go round in a circle")
        for each in self._chain:
            each.is_seen = True
            # These only say how a program would hold the engineering value, so they are marked as seen.
            for key in ("signed", "sizeInBits", "initialValue", "characterWidth"):
                each.get(key)

    def find(self, *tags: str) -> Node | None:
        return next((found for each in self._chain for tag in tags if (found := each.find(tag))), None)

    def get(self, key: str, default: str = "") -> str:
        return next((each.get(key) for each in self._chain if key in each.attributes), default)

    @property
    def encoding(self) -> Node:
        holder = self.find("Encoding")
        if found := next(filter(None, map(holder.find, _ENCODINGS)), None) if holder else self.find(*_ENCODINGS):
            return found
        raise ConversionError(self.node, f"the type {self.node.name[:60]} has no encoding")

    @property
    def width(self) -> int | None:
        """The width in bits of a number, or None for other types. It is known even if the rest is not supported."""
        usual = {"IntegerDataEncoding": 8, "FloatDataEncoding": 32}.get(self.encoding.tag)
        return usual and self.encoding.whole("sizeInBits", usual)

    def layout(self, resolve: Resolver) -> Keys:
        """Return the keys that locate the raw value."""
        node, width = self.encoding, self.width
        if node.get("bitOrder", "mostSignificantBitFirst") != "mostSignificantBitFirst":
            raise ConversionError(node, "bits in reverse order are not supported")
        order = self._byte_order()
        if order is None or (order == "little" and (not width or (width > 8 and width % 8))):
            raise ConversionError(node, "this order of bytes is not supported here")
        keys = _string(node, resolve) if width is None else _number(node, width)
        if keys["type"] == "text" and self.category in ("Integer", "Float"):
            keys["type"] = "decimal"
        for where, what in node.unseen():
            # Calibrators are for `meaning`, and the other two change no value.
            if not any(word in what for word in ("Calibrator", "AncillaryData", "changeThreshold")):
                raise ConversionError(where, f"{what} is not supported")
        return keys | ({"byte_order": order} if order == "little" and (width or 0) > 8 else {})

    def buffer(self, resolve: Resolver) -> int | str | None:
        """Return the size in bytes of the room that a text with a leading size takes, if it has a size of its own."""
        size = self.encoding.find("SizeInBits") or self.encoding.find("Variable")
        return _room(size, resolve) if size and size.find("LeadingSize") else None

    def _byte_order(self) -> str | None:
        """Return the order of its bytes, which XTCE 1.1 lists one by one. None is any but the usual two."""
        if listed := self.encoding.find("ByteOrderList") or self.find("ByteOrderList"):
            order = [each.whole("byteSignificance") for each in listed.all("Byte")]
        elif re.fullmatch(r"\d+(,\d+)+", given := self.encoding.get("byteOrder", "mostSignificantByteFirst")):
            order = [int(each) for each in given.split(",")]
        else:
            return {"mostSignificantByteFirst": "big", "leastSignificantByteFirst": "little"}.get(given)
        rising = list(range(len(order)))
        return "big" if order == rising[::-1] else "little" if order == rising else None

    def require_all_known(self) -> None:
        for each in self._chain:
            # A type may repeat what its base says, and its own then counts.
            for child in each.children if each is not self.node else ():
                child.is_seen |= any(own.tag == child.tag and own.is_seen for own in self.node.children)
            each.require_all_known()

    def meaning(self, resolve: Resolver) -> Keys:
        """Return the keys that turn the raw value into a value."""
        node = self.encoding
        if node.tag == "StringDataEncoding" and self.category in ("Integer", "Float"):
            return self._calibration(node, resolve) | self._unit()
        if (self.width is None) != (self.category in ("String", "Binary")):
            raise ConversionError(node, f"a {self.category} type with a {node.tag} is not supported")
        if self.width is None:
            return {}
        keys = self._calibration(node, resolve)
        if self.category in ("Enumerated", "Boolean") and keys:
            raise ConversionError(node, "an enumeration of calibrated values is not supported")
        if self.category == "Enumerated":
            keys["labels"] = self._labels()
        elif self.category == "Boolean":
            keys["labels"] = {"0": self.get("zeroStringValue", "False"), "1": self.get("oneStringValue", "True")}
        elif self.category in ("AbsoluteTime", "RelativeTime"):
            return self._time(keys)
        elif self.category == "Integer" and not _gives_whole_numbers(keys):
            self._catalogue.omit(node, f"values of the type {self.node.name[:60]} are not rounded to whole numbers")
        return keys | self._unit()

    def _calibration(self, node: Node, resolve: Resolver) -> Keys:
        default = calibrator(found, resolve) if (found := node.find("DefaultCalibrator")) else {}
        choices = []
        for each in node.children_at("ContextCalibratorList"):
            curve = as_formula(each, calibrator(each.require("Calibrator"), resolve))
            choices.append(f"({curve}) if {all_of(criteria(each.require('ContextMatch'), resolve))} else ")
        return {"formula": "".join(choices) + f"({as_formula(node, default)})"} if choices else default

    def _unit(self) -> Keys:
        units = holder.all("Unit") if (holder := self.find("UnitSet")) else []
        words = []
        for each in units:
            power, factor = each.number("power", 1), each.get("factor", "1")
            if each.get("form", "calibrated") == "calibrated":
                prefix = "" if factor == "1" else f"{factor} "
                exponent = "" if power == 1 else f"^{power:g}"
                words.append(prefix + each.text.strip() + exponent)
        if len(unit := " ".join(filter(None, words))) > 24:
            self._catalogue.omit(units[0], f"the unit {unit[:60]!r} is longer than 24 characters")
            return {}
        return {"unit": unit} if unit else {}

    def _labels(self) -> dict[str, str]:
        labels: dict[str, str] = {}
        for each in holder.all("Enumeration") if (holder := self.find("EnumerationList")) else ():
            first = each.whole("value")
            if (last := each.whole("maxValue", first)) - first > 256:
                self._catalogue.omit(each, f"the label {each.get('label')[:40]} covers more than 256 values")
            else:
                labels |= {str(number): each.get("label") for number in range(first, last + 1)}
            if len(labels) > 65_536:
                raise ConversionError(each, "the enumeration has more than 65,536 values")
        return labels

    def _time(self, keys: Keys) -> Keys:
        holder, reference = self.find("Encoding"), self.find("ReferenceTime")
        unit_s = _SECONDS.get(holder.get("units", "seconds")) if holder else 1
        if keys or unit_s is None:
            raise ConversionError(
                holder or self.node, "a time with a calibrator, or in months or years, is not supported"
            )
        scale, offset = (holder.number("scale", 1) * unit_s, holder.number("offset", 0) * unit_s) if holder else (1, 0)
        line = {"scale": scale} | ({"offset": offset} if offset else {})
        keys = {"unit": "s"} | ({"calibration": line} if line != {"scale": 1} else {})
        if reference and (epoch := _epoch(reference)):
            return keys | {"epoch": epoch}
        if reference:
            reference.mark_seen()
            why = "its reference is another parameter, or is not in UTC"
            self._catalogue.omit(reference, f"the type {self.node.name[:60]} gives seconds and no date: {why}")
        return keys


def _epoch(reference: Node) -> datetime | None:
    """Return a time's epoch, or None if it is not in UTC. TAI, GPS and J2000 count leap seconds; missions do not."""
    text = found.text.strip() if (found := reference.find("Epoch")) else ""
    try:
        moment = _EPOCHS.get(text) or datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC)
    except ValueError:
        return None


def _gives_whole_numbers(keys: Keys) -> bool:
    curve = keys.get("calibration", {})
    terms = curve.get("polynomial") or [curve.get("scale", 1), curve.get("offset", 0)]
    return "formula" not in keys and "table" not in curve and all(each % 1 == 0 for each in terms)


def _number(node: Node, width: int) -> Keys:
    if node.tag == "FloatDataEncoding":
        if (kind := node.get("encoding", "IEEE754")) not in ("IEEE754", "IEEE754_1985") or width not in (16, 32, 64):
            raise ConversionError(node, f"a float of {width} bits in {kind[:30]} is not supported")
        return {"type": f"f{width}"}
    if (kind := node.get("encoding", "unsigned")) not in _SIGNS or not 1 <= width <= 64:
        raise ConversionError(node, f"an integer of {width} bits in {kind[:30]} is not supported")
    return {"type": f"{_SIGNS[kind]}{width}"}


def _string(node: Node, resolve: Resolver) -> Keys:
    if node.tag == "BinaryDataEncoding":
        return {"type": "bytes", "length": amount(node.require("SizeInBits"), resolve, 8)}
    if (kind := node.get("encoding", "UTF-8")) not in ("UTF-8", "US-ASCII"):
        raise ConversionError(node, f"text in {kind[:30]} is not supported")
    size = node.find("SizeInBits") or node.require("Variable")
    keys: Keys = {"type": "text"}
    size.get("maxSizeInBits")
    if (room := _room(size, resolve)) is not None:
        keys["length"] = room
    if ending := size.find("TerminationChar"):
        try:
            keys["until"] = bytes.fromhex(ending.text.strip() or "00").decode()
        except ValueError:
            raise ConversionError(ending, "the TerminationChar is not text in hex") from None
    if leading := size.find("LeadingSize"):
        if "until" in keys or (width := leading.whole("sizeInBitsOfSizeTag", 16)) not in (8, 16, 32):
            raise ConversionError(leading, "a LeadingSize has 8, 16 or 32 bits, and no TerminationChar beside it")
        keys["length"] = f"u{width}"
    if len(keys) == 1:
        raise ConversionError(size, "the text has no size")
    return keys


def _room(size: Node, resolve: Resolver) -> int | str | None:
    dynamic = size.find("DynamicValue", "ParameterInstanceRef")
    if fixed := size.find("Fixed"):
        return amount(fixed, resolve, 8)
    # That name is Yamcs's way round a size that XTCE demands.
    return amount(size, resolve, 8) if dynamic and dynamic.get("parameterRef") != "_yamcs_ignore" else None
