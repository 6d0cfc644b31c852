"""Reads Gpredict's ground station, rotator and radios, as tables of a station file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.positions import parse_angle
from groundstation.base.text import MIB, read_bytes, read_lines

Keys = dict[str, object]

_RECEIVER, _TRANSMITTER, _HALF_DUPLEX, _FULL_DUPLEX = range(4)
_VFOS = {1: "VFOA", 2: "VFOB", 3: "Main", 4: "Sub"}
_KINDS = {".qth": "ground station", ".rot": "rotator", ".rig": "radio"}


@dataclass
class GpredictImport:
    """The tables that could be imported from Gpredict, and notes for the operator about the rest."""

    tables: dict[str, Keys] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _KeyFile:
    """One of Gpredict's files. It has one group that matters, so groups are ignored."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._keys: dict[str, tuple[int, str]] = {}
        for number, line in read_lines(read_bytes(path, MIB), path):
            key, equals, value = line.strip(' \t",;').partition("=")
            if equals and not key.startswith("#"):
                self._keys[key.strip().lower()] = number, value.strip()

    def text(self, key: str) -> str:
        return self._keys.get(key.lower(), (0, ""))[1]

    def number(self, key: str, default: float | None = None) -> float:
        if not (text := self.text(key)):
            if default is None:
                raise StationError(f"{self.path}: {key} is missing")
            return default
        try:
            # Old versions wrote numbers with the locale's comma, which this reads too.
            if re.fullmatch(r"[-+]?[\d.,]{1,40}", text):
                return float(text.replace(",", "."))
            return parse_angle(text, "longitude" if key == "LON" else "latitude")
        except (StationError, ValueError):
            raise StationError(f"{self.path}, line {self._keys[key.lower()][0]}: {key} is not a number") from None

    def url(self, default_port: int) -> str:
        host = self.text("Host") or "localhost"
        host = "127.0.0.1" if host.lower() == "localhost" else f"[{host}]" if ":" in host else host
        return f"tcp://{host}:{self.number('Port', default_port):.0f}"


def read_gpredict(paths: Sequence[Path]) -> GpredictImport:
    """Read Gpredict's settings from its folder, or from files in it. A named file replaces a folder's of its kind."""
    found = GpredictImport()
    files = [each for each in paths if not each.is_dir()]
    for path in files:
        if path.suffix.lower() not in _KINDS:
            raise StationError(f"{path} is not Gpredict's folder, nor a .qth, .rot or .rig file")
    named = {each.suffix.lower() for each in files}
    files += [
        each for folder in filter(Path.is_dir, paths) for each in _files_in(folder) if each.suffix.lower() not in named
    ]
    if not files:
        raise StationError(f"{paths[0]} has no .qth, .rot or .rig file; Gpredict keeps them in ~/.config/Gpredict")
    stations, rotators, radios = ([_KeyFile(each) for each in files if each.suffix.lower() == kind] for kind in _KINDS)
    used = [*stations[:1], *rotators[:1]]
    if stations:
        found.tables["station"] = _station(stations[0])
    if rotators:
        found.tables["rotator"] = _rotator(rotators[0])
        found.notes.append("Gpredict does not know the rotator's speed; set rotator.slew_deg_s")
    if radios:
        pair = _radios_to_use(radios)
        used += pair
        found.tables["radio"] = _radio(*pair)
    for each in (*stations, *rotators, *radios):
        if each not in used:
            found.notes.append(
                f"the {_KINDS[each.path.suffix.lower()]} {each.path} is left out; name it to have it instead"
            )
    return found


def _files_in(folder: Path) -> list[Path]:
    """Return the settings files in Gpredict's folder, with its default station first and its sample last."""
    default = _KeyFile(main).text("DEFAULT_QTH") if (main := folder / "gpredict.cfg").is_file() else ""
    files = (each for each in (*folder.glob("*"), *folder.glob("hwconf/*")) if each.suffix.lower() in _KINDS)
    return sorted(files, key=lambda each: (each.name != default, each.name == "sample.qth", each.name))


def _station(file: _KeyFile) -> Keys:
    name = re.sub(r"[^\w-]+", "-", file.path.stem).strip("-")[:64] or "station"
    place = {"latitude_deg": file.number("LAT"), "longitude_deg": file.number("LON")}
    return {"name": name, **place, "altitude_m": file.number("ALT", 0)}


def _rotator(file: _KeyFile) -> Keys:
    low, high = file.number("MinAz", 0), file.number("MaxAz", 360)
    # Gpredict's range is of the numbers that it sends, and the stop may lie in the middle of them.
    if high - low == 360 and low < (stop := file.number("AzStopPos", low)) < high:
        low, high = (stop - 360, stop) if stop > 0 else (stop, stop + 360)
    elevation = [file.number("MinEl", 0), file.number("MaxEl", 90)]
    keys: Keys = {"url": file.url(4533), "azimuth_range_deg": [low, high], "elevation_range_deg": elevation}
    return keys | ({"dead_band_deg": file.number("Threshold")} if file.text("Threshold") else {})


def _radios_to_use(radios: list[_KeyFile]) -> list[_KeyFile]:
    """Choose one radio that both receives and transmits, or else the first receiver and the first transmitter."""
    both = [each for each in radios if each.number("Type", _RECEIVER) >= _HALF_DUPLEX]
    receivers = [each for each in radios if each.number("Type", _RECEIVER) == _RECEIVER]
    transmitters = [each for each in radios if each.number("Type", _RECEIVER) == _TRANSMITTER]
    return both[:1] or receivers[:1] + transmitters[:1]


def _radio(first: _KeyFile, transmitter: _KeyFile | None = None) -> Keys:
    keys = Keys(url=first.url(4532))
    kind = first.number("Type", _RECEIVER)
    if transmitter:
        keys["transmit_url"] = transmitter.url(4532)
    elif kind == _RECEIVER:
        keys["receive_only"] = True
    elif kind >= _FULL_DUPLEX:
        keys["split"] = True
        if vfo := _VFOS.get(int(first.number("VFO_UP", 0))):
            keys["transmit_vfo"] = vfo
    # Gpredict subtracts a converter's oscillator from the frequency, and our offsets are added to it.
    offsets = {
        "downlink_offset_hz": first.number("LO", 0),
        "uplink_offset_hz": (transmitter or first).number("LO_UP", 0),
    }
    return keys | {key: -hz for key, hz in offsets.items() if hz}
