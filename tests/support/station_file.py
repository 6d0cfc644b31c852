import json
import time

from groundstation.orbit.elements import design_orbit
from groundstation.orbit.omm import to_omm
from groundstation.orbit.passes import rehearsal
from groundstation.orbit.site import Horizon, Site

MONTEREY = Site(36.595, -121.875, 20)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def write_station(folder, *, station=None, satellites=({"mission": "pansat"},), channels=(), **sections):
    place = {"name": "nps", "callsign": "TEST1", "latitude_deg": 36.595, "longitude_deg": -121.875, "altitude_m": 20}
    sections = {"station": place | (station or {}), "archive": {"html_reports": False}} | sections
    tables = [(f"[{name}]", keys) for name, keys in sections.items()]
    tables += [("[[satellites]]", keys) for keys in satellites]
    tables += [("[[channels]]", keys) for keys in channels]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "station.toml"
    path.write_text(
        "\n".join(f"{head}\n" + "".join(f"{k} = {_toml(v)}\n" for k, v in keys.items()) for head, keys in tables)
    )
    return path


def write_elements(path, aos=None, norad_id=25520):
    """A pass of over six minutes that begins at `aos`: by default, one minute ago."""
    design = design_orbit("MADE UP", norad_id, 408, 51.6)
    elements = rehearsal(design, MONTEREY, Horizon.fixed(10), time.time() - 60 if aos is None else aos)
    path.write_text(json.dumps([to_omm(elements)]))
    return elements
