"""Our own modem as real processes: on its own, and as the daemon's channel."""

import os
import signal
import socket
import subprocess
import time

import numpy as np
import psutil
import pytest

from groundstation.base.times import parse_time
from groundstation.protocol import kiss
from groundstation.protocol.sample_format import SAMPLE_FORMATS
from groundstation.protocol.waveform import Waveform
from groundstation.settings.keys import generate_key
from tests.support.programs import GROUNDSTATION, eventually, free_port, http_get
from tests.support.ptt import child, is_keyed
from tests.support.signals import (
    BELL,
    G3RUH,
    RATE,
    RtlTcp,
    bursts,
    entry_for,
    hear,
    options,
    recorded,
    send_udp,
    some_frames,
)
from tests.support.skyfield_view import LIGHT_KM_S, TIMESCALE, line_of_sight
from tests.support.station_file import write_elements, write_station

QUETZAL_HZ = 437.2e6
COMPILING_S = 240
S16 = SAMPLE_FORMATS["s16"]
MODES = [
    {"name": name, "rate_bps": 9600, "modulation": "fsk", "framing": "ax25-g3ruh"} for name in ("spread", "narrow")
]


def standalone(lab, waveform, *arguments, config=(), **given):
    port = free_port()
    arguments = (*config, "modem", *options(waveform), "--listen", f"127.0.0.1:{port}", *arguments)
    modem = lab.run(*GROUNDSTATION, *arguments, **given)
    eventually(lambda: "is listening" in modem.output or modem.process.poll() is not None, COMPILING_S)
    modem.port = port
    return modem


def kiss_client(lab, modem):
    return lab.enter_context(socket.create_connection(("127.0.0.1", modem.port), timeout=30))


def read_kiss(client, count):
    splitter, frames = kiss.Splitter(), []
    while len(frames) < count:
        data = client.recv(4096)
        assert data
        frames += [each.data for each in splitter.feed(data)]
    return frames


def sound_cards(folder, **files):
    """An environment in which ALSA has these devices, each a file behind the real PortAudio."""
    devices = (
        f"pcm.{name} {{ type file; slave.pcm {{ type null }}; format raw; {keys} }}\n" for name, keys in files.items()
    )
    (folder / ".asoundrc").write_text("".join(devices))
    return os.environ | {"HOME": str(folder)}


def modem_link(daemon):
    return daemon.json("status")["links"]["modem"]


def quetzal_overhead(elements):
    """Its off-air beacon again and again, as FM, with the Doppler that Skyfield gives. Also gives that Doppler."""
    sight, (audio, rate) = line_of_sight(elements), recorded("quetzal1.wav")
    [beacon] = hear(Waveform("fsk", 4800, "ax25-g3ruh"), audio, rate)
    audio = audio[int((beacon.offset_s - 0.15) * rate) : int((beacon.end_s + 0.05) * rate)]
    steady = audio[int(0.15 * rate) : -int(0.05 * rate)]
    turns = np.cumsum(np.pad(1200 * (audio - steady.mean()) / steady.std(), (0, rate)), dtype=float) / rate

    def doppler_hz(unix_s):
        days, seconds = np.divmod(unix_s + np.array([-0.5, 0.5]), 86_400)
        return (
            -QUETZAL_HZ
            * np.diff(sight.at(TIMESCALE.utc(1970, 1, 1 + days, 0, 0, seconds)).distance().km)[0]
            / LIGHT_KM_S
        )

    carrier_turns = 0.0

    def air(began, sample_rate, centre_hz, count):
        nonlocal carrier_turns
        ends_hz = [QUETZAL_HZ - centre_hz + doppler_hz(began + each / sample_rate) for each in (0, count)]
        carrier = carrier_turns + np.cumsum(np.linspace(*ends_hz, count)) / sample_rate
        carrier_turns, places = carrier[-1] % 1, (began % 1e4 + np.arange(count) / sample_rate) * rate % len(turns)
        return np.exp(2j * np.pi * (carrier + np.interp(places, np.arange(len(turns)), turns)))

    return air, doppler_hz


@pytest.mark.long
def test_an_off_air_recording_through_a_dongle_with_doppler_to_prometheus(lab, tmp_path):
    air, doppler_hz = quetzal_overhead(write_elements(tmp_path / "e.json", norad_id=45598))
    dongle, broker, port = RtlTcp(air), lab.mosquitto(), free_port()
    lab.callback(dongle.close)
    viewer, prometheus = lab.subscriber(broker.port), lab.prometheus(port)
    path = write_station(
        tmp_path,
        satellites=[{"mission": "quetzal1", "elements": "e.json"}],
        modem={"input": dongle.url, "gain_db": 40.2, "ppm": -3, "keep_samples_mb": 200},
        mqtt=broker.section,
        http={"listen": f"127.0.0.1:{port}"},
    )
    daemon = lab.daemon(path)
    query = 'groundstation_temperature_celsius{satellite="quetzal1"}'
    found = eventually(lambda: prometheus.query(query), COMPILING_S)
    temperatures = {each["metric"]["sensor"]: float(each["value"][1]) for each in found}
    assert temperatures["battery_temperature"] == pytest.approx(0.3770 * 83 - 25)
    assert len(temperatures) == 3

    published = eventually(lambda: viewer.on("nps/quetzal1/frames"))[0]
    [stored] = [each for each in daemon.json("frames", "list") if each["id"] == published["id"]]
    assert stored == published
    assert [stored["hex"]] == entry_for("quetzal1.wav")["frames"]
    true_hz = doppler_hz(parse_time(stored["time"]) - 0.15)
    assert abs(true_hz) > 1000
    assert stored["frequency_offset_hz"] == pytest.approx(0, abs=120)
    assert stored["frequency_hz"] == pytest.approx(QUETZAL_HZ + true_hz, abs=120)
    assert stored["ebn0_db"] > 12
    # Tuned once, off its own spike; with the rate, the gain and the crystal's error.
    assert [value for code, value in dongle.commands if code == 1] == [QUETZAL_HZ - 50_000] * dongle.connections
    assert [dongle.setting(code) for code in (2, 3, 4, 5)] == [240_000, 1, 402, 2**32 - 3]
    assert "numba" not in open(f"/proc/{daemon.process.pid}/maps").read()  # noqa: SIM115
    assert 'modem_samples_dropped_total{channel="main"' in http_get(f"http://127.0.0.1:{port}/metrics")

    [kept] = (tmp_path / "state/samples").glob("quetzal1-*.sigmf-meta")
    again = eventually(lambda: daemon.json("demodulate", kept, "--mission", "quetzal1"))
    assert again[0]["hex"] == stored["hex"]


@pytest.mark.long
def test_a_dongle_that_goes_away_and_a_modem_that_dies_or_hangs_come_back(lab, tmp_path):
    dongle = RtlTcp(quetzal_overhead(write_elements(tmp_path / "e.json", norad_id=45598))[0])
    lab.callback(dongle.close)
    satellites = [{"mission": "quetzal1", "elements": "e.json"}]
    daemon = lab.daemon(write_station(tmp_path, satellites=satellites, modem={"input": dongle.url}))

    def hears_again(limit_s=60):
        eventually(lambda: modem_link(daemon)["up"], limit_s)
        before = len(daemon.json("frames", "list"))
        eventually(lambda: len(daemon.json("frames", "list")) > before)

    hears_again(COMPILING_S)
    dongle.is_unplugged = True
    eventually(lambda: "plugged in" in modem_link(daemon)["detail"])
    dongle.is_unplugged = False
    hears_again()
    for how in (signal.SIGKILL, signal.SIGSTOP):
        worker = child(daemon, "worker")
        worker.send_signal(how)
        eventually(lambda worker=worker: not worker.is_running())
        eventually(lambda: child(daemon, "worker"))
        hears_again()
    assert "has hung" in daemon.output
    worker = child(daemon, "worker")
    daemon.stop(signal.SIGKILL)
    eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def test_it_is_a_kiss_tnc_for_gqrxs_audio_and_transmits_to_a_file(lab, tmp_path):
    frames, port = some_frames(3), free_port()
    modem = standalone(lab, G3RUH, "--input", f"udp://127.0.0.1:{port}", "--output", tmp_path / "sent.wav")
    clients = [kiss_client(lab, modem) for _ in range(2)]
    eventually(
        lambda: any(each.laddr.port == port for each in psutil.Process(modem.process.pid).net_connections("udp"))
    )
    # Nothing follows the last frame, as when a squelch closes.
    send_udp(port, bursts(G3RUH, frames, ebn0_db=20))
    assert [read_kiss(each, 3) for each in clients] == [frames, frames]
    clients[0].sendall(kiss.encode(b"short") + kiss.encode(frames[0]))
    eventually(lambda: "transmitted 60 bytes" in modem.output)
    assert "not transmitted: a frame in ax25-g3ruh has 15 to 4096 bytes, not 5" in modem.output
    assert modem.stop() == 0
    sent = subprocess.run(
        [*GROUNDSTATION, "demodulate", tmp_path / "sent.wav", *map(str, options(G3RUH))], capture_output=True
    )
    assert frames[0].hex() in sent.stdout.decode()


def test_a_sound_card_is_heard_and_a_wrong_name_lists_the_right_ones(lab, tmp_path):
    [frame] = some_frames(1)
    # ALSA's null device has no clock, so the recording is read as fast as it can be.
    np.pad(bursts(BELL, [frame], ebn0_db=25), RATE).tofile(tmp_path / "in.raw")
    cards = sound_cards(tmp_path, radio=f'file "/dev/null"; infile "{tmp_path}/in.raw"')
    modem = standalone(lab, BELL, "--input", "soundcard:radio", env=cards)
    eventually(lambda: frame.hex() in modem.output)
    modem.stop()
    wrong = standalone(lab, BELL, "--input", "soundcard:usb", env=cards)
    eventually(lambda: "those found are: radio" in wrong.output)


def transmitting_station(lab, tmp_path, rigctld, **modem):
    """PANSAT in a pass, given a modulation that our modem has."""
    write_elements(tmp_path / "e.json")
    generate_key(tmp_path / "pansat.key")
    for name in ("up", "down"):
        os.mkfifo(tmp_path / name)
    path = write_station(
        tmp_path,
        satellites=[{"mission": "pansat", "elements": "e.json", "modes": MODES}],
        modem={"input": "down", "output": "up", "ptt_url": f"tcp://127.0.0.1:{rigctld.port}"} | modem,
    )
    return path, lab.daemon(path)


@pytest.mark.long
def test_a_command_crosses_two_of_our_modems_and_only_the_gate_keys_the_radio(lab, tmp_path):
    rigctld = lab.rigctld("-vvvv")
    path, daemon = transmitting_station(lab, tmp_path, rigctld)
    space = standalone(lab, G3RUH, "--input", tmp_path / "up", "--output", tmp_path / "down")
    simulator = lab.run(*GROUNDSTATION, "--config", path, "simulate", "--connect", f"127.0.0.1:{space.port}")
    eventually(lambda: "starting" not in (modem_link(daemon)["detail"] or ""), COMPILING_S)
    queued = daemon.json("rf", "set", "rx", "--amplifier", 2, "--oscillator", 1, "--controller", "B")
    time.sleep(2)
    assert "ptt=1" not in rigctld.output
    daemon.cli("arm")
    eventually(lambda: daemon.json("commands", "show", queued["id"])["stage"] == "confirmed", 90)
    assert "set_rx_path 10020101" in simulator.output
    assert "ptt=1" in rigctld.output
    daemon.cli("disarm")
    eventually(lambda: not is_keyed(rigctld))


@pytest.mark.long
def test_on_its_own_it_keys_and_plays_only_while_the_daemons_gate_is_open(lab, tmp_path):
    write_elements(tmp_path / "e.json")
    path = write_station(tmp_path, satellites=[{"mission": "pansat", "elements": "e.json", "modes": MODES}])
    rigctld, [frame] = lab.rigctld("-vvvv"), some_frames(1)
    cards = sound_cards(tmp_path, speaker=f'file "{tmp_path}/out.raw"')

    def start(waveform, *keying):
        given = ("--input", f"udp://127.0.0.1:{free_port()}", "--output", "soundcard:speaker", *keying)
        return standalone(lab, waveform, *given, config=("--config", path), env=cards)

    def answer(modem, expected):
        kiss_client(lab, modem).sendall(kiss.encode(frame))
        eventually(lambda: expected in modem.output)

    def change(old, new):
        path.write_text(path.read_text().replace(old, new))
        daemon.cli("reload")

    keyed, by_sound = start(G3RUH, "--ptt", f"tcp://127.0.0.1:{rigctld.port}"), start(BELL)
    answer(by_sound, "needs the station's daemon")
    daemon = lab.daemon(path)
    answer(keyed, "disarmed")
    daemon.cli("arm")
    answer(by_sound, "whose uplink is not afsk")
    change("[archive]", "[transmitter]\npower_w = 900\n[archive]")
    answer(keyed, "the gate is shut, power")
    change("power_w = 900", "")
    change('mission = "pansat"', 'mission = "quetzal1"\nnorad_id = 25520')
    answer(keyed, "no satellite that the station may command")
    assert "ptt=" not in rigctld.output
    change('mission = "quetzal1"', 'mission = "pansat"')
    eventually(lambda: daemon.json("status")["satellites"][0]["has_antenna"])
    answer(keyed, "transmitted 60 bytes")
    assert "ptt=1" in rigctld.output and not is_keyed(rigctld)
    assert [each.hex for each in hear(G3RUH, np.fromfile(tmp_path / "out.raw", np.float32))] == [frame]
