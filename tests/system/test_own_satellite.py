"""What a team sees of a satellite that is no PANSAT."""

import struct

import pytest

from groundstation.api import connect
from groundstation.protocol import ax25, kiss
from tests.support.programs import eventually
from tests.support.station_file import write_station

MISSION = """
format = 2
name = "owl"
callsign = "OWL1"
[[packets]]
name = "beacon"
fields = [
  { name = "volts", type = "u8", unit = "V", calibration = { scale = 0.1 } },
  { name = "mode", type = "u8", labels = ["safe", "nominal"] },
]
[limits.volts]
critical_low = 6.6
"""


@pytest.mark.long
def test_a_made_up_pass_shows_its_values_labels_strangers_and_doubts(lab, cli, tmp_path):
    (tmp_path / "owl.toml").write_text(MISSION)
    tnc = lab.tnc()
    path = write_station(tmp_path, satellites=[{"mission": "owl.toml", "elements": "e.json"}], tnc=tnc.section)
    (tmp_path / "e.json").write_text(cli("--config", path, "elements", "rehearsal", "--aos-in", -60).out)
    daemon, air = lab.daemon(path), tnc.accept()

    def hear(*frames):
        count = len(daemon.json("frames", "list")) + len(frames)
        air.sendall(b"".join(map(kiss.encode, frames)))
        eventually(lambda: len(daemon.json("frames", "list")) == count)

    low, usual = (ax25.encode("CQ", "OWL1", struct.pack("BB", tenths, 1)) for tenths in (64, 72))
    hear(low, usual, ax25.encode("CQ", "OTHER1", b"Hello from space\r"))
    shown = eventually(lambda: "7.2 V" in (text := daemon.cli("status").stdout) and text)
    assert ("nominal" in shown, "last heard: OTHER1" in shown, "DOUBTFUL" in shown) == (True, True, False)
    assert connect(path).label("mode") == "nominal"
    assert '"Hello from space"' in daemon.cli("frames", "list").stdout
    hear(low)
    eventually(lambda: "DOUBTFUL" in daemon.cli("status").stdout)
    report = daemon.json("report")
    assert [(each["name"], each["lowest"], each["highest"]) for each in report["values"]] == [("volts", 6.4, 7.2)]
    assert "made up" in daemon.cli("report").stdout
