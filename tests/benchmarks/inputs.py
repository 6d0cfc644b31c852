"""Time and memory at the usual size and ten times it, and refusals past the limits, all under 1 GiB."""

import json

from groundstation.api import parse_elements
from groundstation.orbit.omm import to_omm
from tests.benchmarks.frames import status_frames
from tests.benchmarks.timing import weighed
from tests.support.data import KANOPUS
from tests.support.programs import GROUNDSTATION

OMM = to_omm(parse_elements(KANOPUS.encode()).sets[0])
ELEMENTS, FRAMES, MISSION = ("elements", "list"), ("frames", "decode"), ("mission", "check")


def mission(count):
    fields = "".join(f'{{ name = "f{n}", offset = {n}, type = "u8" }},\n' for n in range(count))
    return f'name = "m"\ncallsign = "M1M"\n[[packets]]\nname = "p"\nfields = [\n{fields}]'


def measure(lab):
    path, [frame] = lab.folder / "input.toml", status_frames(1)

    def run(command, content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return weighed(*GROUNDSTATION, *command, path, "--json")

    segment = "<segment>" + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items()) + "</segment>\n"
    for name, command, usual, make in (
        ("TLE sets", ELEMENTS, 15_000, lambda n: KANOPUS * n),
        ("JSON sets", ELEMENTS, 15_000, lambda n: json.dumps([OMM] * n)),
        ("CSV sets", ELEMENTS, 15_000, lambda n: ",".join(OMM) + ("\n" + ",".join(map(str, OMM.values()))) * n),
        ("XML sets", ELEMENTS, 15_000, lambda n: f"<ndm>{segment * n}</ndm>"),
        ("KISS frames", FRAMES, 10_000, lambda n: frame * n),
        ("hex frames", FRAMES, 10_000, lambda n: f"2026-01-01 00:00:00|{frame[2:-1].hex()}\n" * n),
        ("mission fields", MISSION, 200, mission),
    ):
        results = [run(command, make(count)) for count in (usual, 10 * usual)]
        print(
            f"{usual:,} {name}, and ten times as many:",
            "; ".join(error or f"{s:.1f} s, {mb:.0f} MB" for s, mb, error in results),
        )
    for name, command, content in (
        ("65 MiB of elements", ELEMENTS, b"x" * (65 << 20)),
        ("60 MiB of line ends", ELEMENTS, b"\r" * (60 << 20)),
        ("60 MiB of short lines", ELEMENTS, b"ab\n" * (20 << 20)),
        ("60 MiB of nested JSON", ELEMENTS, b'{"ECCENTRICITY":' * 3_900_000),
        ("60 MiB of nested XML", ELEMENTS, b"<segment><ECCENTRICITY>" * 2_700_000),
        ("60 MiB of one CSV line", ELEMENTS, b"NORAD_CAT_ID,EPOCH,ECCENTRICITY\n" + b"1," * (30 << 20)),
        ("60 MiB of tiny frames", FRAMES, b"\xc0\x00a" * (20 << 20)),
        ("60 MiB of one frame", FRAMES, b"\xc0\x00" + b"a" * (60 << 20)),
        ("60 MiB of blank lines", FRAMES, b"\n" * (60 << 20)),
        ("a nested mission", MISSION, b"a = " + b"[\n" * 400_000),
    ):
        took_s, peak_mb, error = run(command, content)
        print(f"{name}: {took_s:.1f} s, {peak_mb:.0f} MB, {(error or 'ACCEPTED').replace(str(path), 'FILE')[:90]}")
