"""Real data, which belongs to others and is kept outside the repository."""

import os
import random
import struct
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GROUNDSTATION_TEST_DATA", ROOT.parent / "shared" / "data"))

CALSPHERE = """CALSPHERE
1 00900U 64063C   23132.76805348  .00000959  00000+0  10041-2 0  9990
2 00900  90.1911  47.1536 0028577 107.2446 307.0044 13.74297586915882
"""
KANOPUS = """KANOPUS
1 38707U 12039A   24247.82317651  .00138984  00000-0  16635-2 0  9998
2 38707  97.4945 189.8924 0007050 108.0286 252.1739 15.60479551673427
"""
TIANTONG = """TIANTONG
1 47321U 21003A   21043.86080390 -.00000167  00000-0  00000-0 0  9992
2 47321   5.4820 309.9001 0001441 344.5940 240.0923  1.00271889   410
"""
DECAYING = """DECAYING
1 60955U 98067WV  24295.33823779  .06453473  12009-4  26290-2 0  9998
2 60955  51.6166  43.0490 0010894 336.3668  23.6849 16.22453324  8315
"""


def real(name):
    path = DATA / name
    if not path.exists():
        pytest.skip(f"needs the real data file {name}; set GROUNDSTATION_TEST_DATA to its folder")
    return path


def case(name):
    """A file from an operator's report, which lies beside the real data."""
    return real(f"../cases/{name}")


def add_frame(archive, time, data, measurement=None):
    return archive.frames.add_many([(time, 0, data, None, "main", measurement)])[0]


def noisy_jpss_packets(count):
    """JPSS-1's real packets of 71 bytes over and over, with a count and times that go on, and noise in every float."""
    data, chance, layout = real("xtce/jpss1.ccsds").read_bytes(), random.Random(1), struct.Struct(">3HHIHBHIH6fHIH4f")
    originals = list(layout.iter_unpack(data))
    for index in range(count):
        numbers = [n * chance.gauss(1, 1e-3) if isinstance(n, float) else n for n in originals[index % len(originals)]]
        numbers[1] = 0xC000 | index % 0x4000
        for at in (4, 8, 17):
            numbers[at], numbers[at + 1] = 1000 * index % 86_400_000 + chance.randrange(40), chance.randrange(1000)
        yield layout.pack(*numbers)
