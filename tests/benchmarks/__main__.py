"""`make bench`, or `make bench ARGS=passes` for one part. Each prints its figures beside their targets."""

import compileall
import gc
import importlib
import logging
import platform
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.data import ROOT
from tests.support.programs import Lab

PARTS = (
    "passes",
    "frames",
    "queries",
    "chart",
    "released",
    "bench",
    "footprint",
    "inputs",
    "recordings",
    "policy",
    "modem",
    "noise",
    "pansat",
    "link",
    "mail",
)

# As pip does on installing.
compileall.compile_dir(ROOT / "groundstation", quiet=1)
logging.disable()
print(f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}")
for part in sys.argv[1:] or PARTS:
    print(f"\n== {part}", flush=True)
    gc.collect()
    gc.freeze()  # What earlier parts left behind must not pause this one.
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder), shows_logs=False) as lab:
        try:
            importlib.import_module(f"tests.benchmarks.{part}").measure(lab)
        except pytest.skip.Exception as reason:
            print(f"skipped: {reason}")
