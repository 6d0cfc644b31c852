"""The station file that `init` writes."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files


def station_text(tables: Mapping[str, Mapping[str, object]]) -> str:
    """Return the commented template with these keys in place of its own. A commented-out table is switched on."""
    text = (files("groundstation.settings") / "template.toml").read_text(encoding="utf-8")
    for name, keys in tables.items():
        lines = {key: f"{key} = {toml_value(value)}" for key, value in keys.items()}
        if name == "station":
            for key, line in lines.items():
                old = re.search(rf"^{key} = [^#\n]*", text, re.MULTILINE)
                assert old is not None
                text = text.replace(old[0], (line + " ").ljust(len(old[0])) if old[0][-1] == " " else line, 1)
        else:
            old = re.search(rf"^# \[{name}\]\n(?:#.*\n)+", text, re.MULTILINE)
            assert old is not None
            unused = [each for each in old[0].splitlines()[1:] if each.split()[1] not in lines]
            text = text.replace(old[0], "\n".join([f"[{name}]", *lines.values(), *unused, ""]))
    return text


def toml_value(value: object) -> str:
    """Format a value as TOML, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
