"""An hour of noise through the daemon's modem, as fast as a pipe takes it."""

import os
import sqlite3
from contextlib import closing

import numpy as np

from groundstation.modem.samples.raw import packed
from groundstation.protocol.sample_format import SAMPLE_FORMATS
from tests.support.programs import eventually
from tests.support.signals import G3RUH, RATE, bursts, some_frames
from tests.support.station_file import write_elements, write_station

MODES = [
    {"name": "fast", "rate_bps": 9600, "modulation": "fsk", "framing": "ax25-g3ruh"},
    {"name": "slow", "rate_bps": 1200, "modulation": "afsk", "framing": "ax25"},
]


def measure(lab):
    write_elements(lab.folder / "e.json", norad_id=45598)
    os.mkfifo(lab.folder / "audio")
    satellites = [{"mission": "quetzal1", "elements": "e.json", "modes": MODES}]
    lab.daemon(write_station(lab.folder, satellites=satellites, modem={"input": "audio"}))
    random, [last] = np.random.default_rng(0), some_frames(1)
    with (lab.folder / "audio").open("wb") as pipe:
        for _ in range(3600):
            pipe.write(packed(0.2 * random.standard_normal(RATE, np.float32), SAMPLE_FORMATS["s16"]))
        # It shows that the modem was listening, and has come to the end.
        pipe.write(packed(bursts(G3RUH, [last]), SAMPLE_FORMATS["s16"]))
    with closing(sqlite3.connect(lab.folder / "state/archive.sqlite")) as archive:
        eventually(lambda: archive.execute("SELECT 1 FROM frames WHERE data = ?", (last,)).fetchone())
        count, identified = archive.execute(
            "SELECT count(*), count(nullif(satellite = 'quetzal1', 0)) FROM frames WHERE data != ?", (last,)
        ).fetchone()
    print(f"an hour of noise, in two modes at once: {count} frames, {identified} as a satellite's (target 0)")
