"""Reads Gpredict's ground station, rotator and radios, as tables of a station file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from groundstation.errors import StationError
from groundstation.positions import parse_angle
from groundstation.text import MIB, read_bytes, read_lines

Keys = dict[str, object]

_RECEIVER, _TRANSMITTER, _HALF_DUPLEX, _FULL_DUPLEX = range(4)
_VFOS = {1: "VFOA", 2: "VFOB", 3: "Main", 4: "Sub"}
_KINDS = {".qth": "ground station", ".rot": "rotator", ".rig": "radio"}


@dataclass
class Borrowed:
    """What could be taken over, and what the operator should know of the rest."""

    tables: dict[str, Keys] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _KeyFile:
    """One of Gpredict's files. It has one group that matters, so groups are ignored."""

    def __init__(self, path: Path) -> None:
        self.path, self._keys = path, dict[str, tuple[int, str]]()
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
            is_plain = re.fullmatch(r"[-+]?[\d.,]{1,40}", text)
            return (
                float(text.replace(",", "."))
                if is_plain
                else parse_angle(text, "longitude" if key == "LON" else "latitude")
            )
        except (StationError, ValueError):
            raise StationError(f"{self.path}, line {self._keys[key.lower()][0]}: {key} is not a number") from None

    def url(self, usual_port: int) -> str:
        host = self.text("Host") or "localhost"
        host = "127.0.0.1" if host.lower() == "localhost" else f"[{host}]" if ":" in host else host
        return f"tcp://{host}:{self.number('Port', usual_port):.0f}"


def read_gpredict(paths: Sequence[Path]) -> Borrowed:
    """Each path is Gpredict's folder, or one of the files in it. A file that is named comes before a folder's."""
    found = Borrowed()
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
        used += (pair := _radios_to_use(radios))
        found.tables["radio"] = _radio(*pair)
    for each in (*stations, *rotators, *radios):
        if each not in used:
            found.notes.append(
                f"the {_KINDS[each.path.suffix.lower()]} {each.path} is left out; name it to have it instead"
            )
    return found


def _files_in(folder: Path) -> list[Path]:
    """Its default station first, and its sample last."""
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
    """One that does both; or a receiver and a transmitter; or the first."""
    both = [each for each in radios if each.number("Type", _RECEIVER) >= _HALF_DUPLEX]
    receivers, transmitters = (
        [each for each in radios if each.number("Type", _RECEIVER) == kind] for kind in (_RECEIVER, _TRANSMITTER)
    )
    return both[:1] or receivers[:1] + transmitters[:1]


def _radio(first: _KeyFile, transmitter: _KeyFile | None = None) -> Keys:
    keys, kind = Keys(url=first.url(4532)), first.number("Type", _RECEIVER)
    if transmitter:
        keys["transmit_url"] = transmitter.url(4532)
    elif kind == _RECEIVER:
        keys["receive_only"] = True
    elif kind >= _FULL_DUPLEX:
        keys["split"] = True
        if vfo := _VFOS.get(int(first.number("VFO_UP", 0))):
            keys["transmit_vfo"] = vfo
    # Gpredict takes a converter's oscillator from the frequency.
    offsets = {
        "downlink_offset_hz": first.number("LO", 0),
        "uplink_offset_hz": (transmitter or first).number("LO_UP", 0),
    }
    return keys | {key: -hz for key, hz in offsets.items() if hz}
