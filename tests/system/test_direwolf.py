"""Off-air audio and commands, through real Dire Wolf."""

import sys
import wave

import pytest

from groundstation.protocol.frame_files import read_frames
from tests.support.data import real
from tests.support.direwolf import direwolf, in_own_network, two_modems
from tests.support.programs import eventually
from tests.support.station_file import write_elements, write_station


@pytest.mark.long
@pytest.mark.parametrize(
    ("recording", "modem", "count"),
    [("tigrisat", "9600", 4), ("quetzal1", "4800 G3RUH", 1), ("swiatowid-ax25", "1200", 2)],
)
@in_own_network
def test_off_air_audio_reaches_the_archive(lab, tmp_path, recording, modem, count):
    tnc = direwolf(lab, modem)
    daemon = lab.daemon(
        write_station(tmp_path, satellites=[{"mission": "quetzal1"}], tnc={"url": f"tcp://127.0.0.1:{tnc.port}"})
    )
    eventually(lambda: "Attached to KISS" in tnc.output)
    with wave.open(str(real(f"frames/{recording}.wav"))) as audio:
        tnc.process.stdin.write(audio.readframes(audio.getnframes()) + bytes(96_000))
    eventually(lambda: len(daemon.json("frames", "list")) == count)
    known = {frame.data.hex() for frame in read_frames(real("frames/real_frames.kiss")).frames}
    assert {frame["hex"] for frame in daemon.json("frames", "list")} <= known
    if recording == "quetzal1":
        reading = daemon.json("status")["satellites"][0]["telemetry"]["battery_temperature"]
        assert (reading["value"], reading["unit"]) == (pytest.approx(0.3770 * 83 - 25), "°C")


@pytest.mark.long
@in_own_network
def test_a_command_crosses_two_modems_and_comes_back_confirmed(lab, tmp_path):
    modems = two_modems(lab, tmp_path)
    write_elements(tmp_path / "e.json")
    path = write_station(
        tmp_path,
        satellites=[{"mission": "pansat", "elements": "e.json"}],
        tnc={"url": f"tcp://127.0.0.1:{modems[0].port}"},
    )
    simulator = lab.run(
        sys.executable, "-m", "groundstation", "--config", path, "simulate", "--connect", f"127.0.0.1:{modems[1].port}"
    )
    eventually(lambda: "Attached to KISS" in modems[1].output)
    daemon = lab.daemon(path)
    daemon.cli("arm")
    record = daemon.json("rf", "set", "rx", "--amplifier", 2, "--oscillator", 1, "--controller", "B", "--wait")
    assert record["stage"] == "confirmed"
    assert f"executed {record['counter']} set_rx_path 10020101" in simulator.output
    assert "TEST1>PANSAT" in modems[1].output
