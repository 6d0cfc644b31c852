"""Real Dire Wolf. It always listens on every interface, so each test runs again inside a network namespace."""

import functools
import os
import re
import subprocess
import sys
import threading
import time
import wave
from contextlib import suppress

import pytest

from groundstation.protocol.frame_files import read_frames
from tests.support.data import ROOT, real
from tests.support.programs import eventually, free_port, need
from tests.support.station_file import write_elements, write_station

BLOCK_BYTES, BLOCK_S = 960, 0.01


def in_own_network(test):
    @functools.wraps(test)
    def outer(**fixtures):
        if os.environ.get("IN_OWN_NETWORK"):
            return test(**fixtures)
        need("direwolf")
        real("frames")
        unshare = [need("unshare"), "-n" if os.geteuid() == 0 else "-rn"]
        if subprocess.run([*unshare, need("ip"), "link", "set", "lo", "up"], capture_output=True).returncode:
            pytest.skip("needs leave to make a network namespace")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        inner = [
            "sh",
            "-c",
            f'{need("ip")} link set lo up && exec "$@"',
            "-",
            sys.executable,
            "-m",
            "pytest",
            "-q",
            name,
        ]
        options = ["-p", "no:cacheprovider", f"--basetemp={fixtures['tmp_path']}/inner"]
        done = subprocess.run(
            [*unshare, *inner, *options],
            cwd=ROOT,
            env=os.environ | {"IN_OWN_NETWORK": "1"},
            capture_output=True,
            text=True,
        )
        assert "1 passed" in done.stdout, done.stdout + done.stderr

    return outer


def direwolf(lab, modem="9600", output="null", **options):
    """From the configuration that we ship, with a pipe for the sound card and no radio to key."""
    port, text = free_port(), (ROOT / "services/direwolf/direwolf.conf").read_text()
    for key, value in {"ADEVICE": f"stdin {output}", "MODEM": modem, "KISSPORT": port, "PTT": None}.items():
        text, count = re.subn(rf"^{key} .*", f"{key} {value}" if value else "", text, flags=re.MULTILINE)
        assert count == 1
    config = lab.folder / f"direwolf-{port}.conf"
    config.write_text(text)
    # It serves three clients only, so wait by its log and not by trying the port.
    program = lab.run(
        "stdbuf",
        "-oL",
        need("direwolf"),
        "-t",
        0,
        "-c",
        config.name,
        cwd=lab.folder,
        stdin=subprocess.PIPE,
        bufsize=0,
        **options,
    )
    eventually(lambda: "Ready to accept KISS" in program.output)
    program.port = port
    return program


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


def carry_audio(fifo, listener):
    """At real speed, with silence between transmissions, or the listener's carrier detection sticks."""
    source, waiting, due = os.open(fifo, os.O_RDWR | os.O_NONBLOCK), b"", time.monotonic()
    with suppress(OSError):
        while True:
            with suppress(BlockingIOError):
                waiting += os.read(source, 1 << 16)
            listener.process.stdin.write(waiting[:BLOCK_BYTES].ljust(BLOCK_BYTES, b"\0"))
            waiting, due = waiting[BLOCK_BYTES:], due + BLOCK_S
            time.sleep(max(due - time.monotonic(), 0))


@pytest.mark.long
@in_own_network
def test_a_command_crosses_two_modems_and_comes_back_confirmed(lab, tmp_path):
    modems = []
    for name in ("ground", "space"):
        os.mkfifo(tmp_path / name)
        lab.callback(os.close, os.open(tmp_path / name, os.O_RDWR))
        (tmp_path / f"{name}.alsa").write_text(
            f'pcm.air {{ type file; slave.pcm {{ type null }}; file "{tmp_path / name}"; format raw }}'
        )
        modems.append(
            direwolf(lab, output="air", env=os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / f"{name}.alsa")})
        )
    for name, listener in (("ground", modems[1]), ("space", modems[0])):
        threading.Thread(target=carry_audio, args=(tmp_path / name, listener), daemon=True).start()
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
