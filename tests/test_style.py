"""What CONTRIBUTING.md asks of the source, where a machine can tell."""

import ast
import re

from groundstation.rf.boards import names
from tests.support.data import ROOT

SOURCES = {path.relative_to(ROOT / "groundstation"): path.read_text() for path in ROOT.glob("groundstation/**/*.py")}
CLASSES = [
    node
    for text in SOURCES.values()
    for node in ast.parse(text).body
    if isinstance(node, ast.ClassDef) and node.name[0] != "_"
]


def test_each_public_class_says_what_it_is_for():
    assert len(CLASSES) > 200
    assert [node.name for node in CLASSES if not ast.get_docstring(node)] == []


def test_generic_code_names_none_of_pansats_values_or_commands():
    # A mission's modes have a key "mode", and the link budget has a term "power_dbm", of their own.
    hamlibs = {"devices/hamlib.py", "devices/radio.py"}  # It has a set_mode too.
    tables = {"apps/rehearsal.py"}  # It copies the station file's [transmitter].
    own = {*names.SETTINGS, *names.LEVELS.values(), *names.COMMANDS} - {"mode"}
    pattern = re.compile("[\"'](" + "|".join(own) + ")[\"']")
    generic = {path: text for path, text in SOURCES.items() if "pansat" not in path.parts}
    assert {str(path) for path, text in generic.items() if pattern.search(text)} == {
        "cli/describing/link.py",
        "cli/flying/rf.py",
        "rf/boards/names.py",
        *hamlibs,
        *tables,
    }


def test_one_module_chooses_the_simulated_spacecraft():
    importers = {path for path, text in SOURCES.items() if "groundstation.simulator.pansat" in text}
    assert {str(path) for path in importers if path.parts[:2] != ("simulator", "pansat")} == {"simulator/spacecraft.py"}
