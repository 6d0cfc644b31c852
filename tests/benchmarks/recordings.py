"""Recordings, captures, XTCE and observations, at the usual size and ten times it, under a cap on memory."""

import json
import random
from datetime import UTC, datetime

import numpy as np
import soundfile

from groundstation.base.times import iso
from groundstation.protocol import ax25, kiss
from groundstation.protocol.pacsat import broadcast
from groundstation.protocol.pacsat.header import Item, message_header
from tests.benchmarks.timing import weighed
from tests.support.programs import GROUNDSTATION
from tests.support.signals import G3RUH, RATE, bursts, options, some_frames
from tests.support.skyfield_view import LIGHT_KM_S, SITE, TIMESCALE, line_of_sight
from tests.support.station_file import write_elements

AOS = 1.8e9
FRAME = ax25.encode("CQ", "TEST1", bytes(range(100)))


def recording(path, seconds):
    is_iq = path.suffix == ".cf32"
    rate = 240_000 if is_iq else RATE
    second = np.resize(0.2 * bursts(G3RUH, some_frames(6), rate, is_iq=is_iq, ebn0_db=20), rate)
    with path.open("wb") if is_iq else soundfile.SoundFile(path, "w", rate, 1) as file:
        for _ in range(seconds):
            file.write(second)
    return "demodulate", path, *options(G3RUH), *(("--sample-rate", rate) if is_iq else ())


def capture(path, kilobytes):
    body = random.Random(0).randbytes(1000 * kilobytes)
    data = message_header("A1B", ["TEST1"], "", "", 1, len(body), sum(body)).changed({Item.NUMBER: 7}).to_bytes() + body
    pieces = [broadcast.FilePiece(7, at, data[at : at + 244]) for at in range(0, len(data), 244)]
    infos = (broadcast.file_frame(each, 0, is_last=False) for each in random.Random(0).sample(pieces, len(pieces)))
    path.write_bytes(b"".join(kiss.encode(ax25.encode("QST-1", "P1", each, pid=broadcast.FILE_PID)) for each in infos))
    return "mail", "extract", path, "--output", path.with_name(f"out{kilobytes}")


def xtce(path, count):
    def each(template):
        return "".join(template.format(n=n) for n in range(count))

    types = each('<IntegerParameterType name="t{n}"><IntegerDataEncoding sizeInBits="4"/></IntegerParameterType>')
    parameters, entries = (
        each('<Parameter name="p{n}" parameterTypeRef="t{n}"/>'),
        each('<ParameterRefEntry parameterRef="p{n}"/>'),
    )
    path.write_text(
        f'<SpaceSystem name="s"><TelemetryMetaData><ParameterTypeSet>{types}</ParameterTypeSet>'
        f'<ParameterSet>{parameters}</ParameterSet><ContainerSet><SequenceContainer name="c">'
        f"<EntryList>{entries}</EntryList></SequenceContainer></ContainerSet></TelemetryMetaData></SpaceSystem>"
    )
    return "mission", "import", path, "--name", "m", "--output", path.with_name(f"m{count}.toml")


def observations(path, count):
    sight = line_of_sight(write_elements(elements := path.with_name("e.json"), AOS))
    [own] = json.loads(elements.read_text())
    others = [own | {"NORAD_CAT_ID": 100 + n, "MEAN_ANOMALY": (own["MEAN_ANOMALY"] + n / 10) % 360} for n in range(50)]
    elements.write_text(json.dumps(others))
    seconds = (AOS + np.linspace(0, 360, count)).tolist()
    seen = sight.at(TIMESCALE.from_datetimes([datetime.fromtimestamp(each, UTC) for each in seconds]))
    rates_km_s = seen.frame_latlon_and_rates(SITE)[5].km_per_s
    heard_hz = 437e6 * (1 - rates_km_s / LIGHT_KM_S) + np.random.default_rng(0).normal(0, 40, count)
    rows = (f"{iso(second)},{hertz:.0f}\n" for second, hertz in zip(seconds, heard_hz, strict=True))
    path.write_text("time,frequency_hz\n" + "".join(rows))
    return "elements", "identify", path, "--elements", elements


def log(line):
    def write(path, count):
        path.write_text(line * count)
        return "frames", "decode", path

    return write


def measure(lab):
    rows = "".join(f"{at:04x}: {FRAME[at : at + 16].hex(' ')}\n" for at in range(0, len(FRAME), 16))
    for what, name, usual, write in (
        ("seconds of WAV", "a.wav", 480, recording),
        ("seconds of Ogg", "a.ogg", 120, recording),
        ("seconds of IQ at 240 kS/s", "a.cf32", 60, recording),
        ("kB of a PACSAT capture", "a.kiss", 1000, capture),
        ("XTCE parameters", "a.xml", 500, xtce),
        ("observations, against 50 objects", "a.csv", 1000, observations),
        ("frames as hex dumps", "a.txt", 10_000, log(rows + "\n")),
        ("frames as monitor lines", "a.log", 10_000, log("[0.3] EX1SAT>CQ:" + "text<0x0d>" * 10 + "\n")),
    ):
        results = [weighed(*GROUNDSTATION, *write(lab.folder / name, count), "--json") for count in (usual, 10 * usual)]
        said = "; ".join(error or f"{s:.1f} s, {mb:.0f} MB" for s, mb, error in results)
        print(f"{usual:,} {what}, and ten times that: {said}", flush=True)
        (lab.folder / name).unlink()
