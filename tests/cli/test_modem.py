import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import soundfile

from tests.support.data import real
from tests.support.programs import GROUNDSTATION, need
from tests.support.signals import BELL, G3RUH, RATE, bursts, options, some_frames

FRAMES = some_frames(3)
HEXES = [frame.hex() for frame in FRAMES]


@pytest.fixture
def audio():
    return bursts(G3RUH, FRAMES, ebn0_db=25)


@pytest.fixture
def iq():
    return bursts(G3RUH, FRAMES, is_iq=True, ebn0_db=25, offset_hz=2000).view(np.float32).reshape(-1, 2)


@pytest.fixture
def frame_file(tmp_path):
    (tmp_path / "frames.txt").write_text("\n".join(HEXES))
    return tmp_path / "frames.txt"


@pytest.fixture
def demodulate(cli):
    return lambda *arguments: cli("demodulate", *arguments, *options(G3RUH), "--json")


def hexes(result):
    return [each["hex"] for each in result.json]


def test_a_mission_names_the_mode_and_the_values(cli):
    recording = real("recordings/quetzal1.wav")
    [frame] = cli("demodulate", recording, "--mission", "quetzal1", "--json").json
    assert frame["values"]["battery_temperature"] == pytest.approx(0.3770 * 83 - 25)
    assert (frame["frequency_offset_hz"], frame["repaired"]) == (None, False)
    assert 10 < frame["ebn0_db"] < 30
    assert "battery_temperature" in cli("demodulate", recording, "--mission", "quetzal1", "--mode", "gmsk").out


@pytest.mark.parametrize("form", ["WAV PCM_U8", "WAV PCM_16", "WAV PCM_24", "WAV FLOAT", "WAVEX PCM_32", "OGG VORBIS"])
def test_sound_files_of_audio_and_of_iq(demodulate, tmp_path, audio, iq, form):
    kind, subtype = form.split()
    for name, samples in (("mono", audio), ("iq", iq), ("stereo", np.column_stack([audio, audio]))):
        path = tmp_path / f"{name}.{kind[:3]}"
        soundfile.write(path, samples, RATE, subtype, format=kind)
        result = demodulate(path)
        assert hexes(result) == HEXES, name
        assert result.json[0]["frequency_offset_hz"] == (pytest.approx(2000, abs=50) if name == "iq" else None)


def test_sigmf_by_any_of_its_names_with_or_without_a_rate(demodulate, tmp_path, iq):
    (iq * 20_000).astype(">i2").tofile(tmp_path / "pass.sigmf-data")
    meta = tmp_path / "pass.sigmf-meta"
    meta.write_text(json.dumps({"global": {"core:datatype": "ci16_be", "core:sample_rate": RATE}}))
    for name in ("pass", "pass.sigmf-meta", "pass.sigmf-data"):
        assert hexes(demodulate(tmp_path / name)) == HEXES
    meta.write_text(json.dumps({"global": {"core:datatype": "ci16_be"}}))
    assert "give --sample-rate" in demodulate(meta).err
    assert hexes(demodulate(meta, "--sample-rate", RATE)) == HEXES
    meta.write_text("[]")
    assert "pass.sigmf-meta is not SigMF" in demodulate(meta).err


def test_raw_files_by_their_name_or_by_format(demodulate, tmp_path, iq):
    iq.tofile(tmp_path / "gqrx_20260101_120000_437200000_48000_fc.raw")
    assert hexes(demodulate(*tmp_path.glob("gqrx*"))) == HEXES
    wide = bursts(G3RUH, FRAMES, 1_024_000, is_iq=True, offset_hz=-203_000)
    (wide.view(np.float32) * 127 + 128).astype(np.uint8).tofile(tmp_path / "wide.bin")
    found = demodulate(tmp_path / "wide.bin", "--format", "cu8", "--sample-rate", 1_024_000, "--offset-hz", -200_000)
    assert hexes(found) == HEXES


@pytest.mark.parametrize("is_wav", [True, False])
def test_standard_input(tmp_path, audio, is_wav):
    soundfile.write(tmp_path / "a.wav", audio, RATE)
    data, rate = (tmp_path / "a.wav").read_bytes(), () if is_wav else ("--sample-rate", RATE)
    arguments = [*GROUNDSTATION, "demodulate", "-", *options(G3RUH), *rate, "--json"]
    done = subprocess.run(list(map(str, arguments)), input=data[0 if is_wav else 44 :], capture_output=True, check=True)
    assert [each["hex"] for each in json.loads(done.stdout)] == HEXES


def test_a_terminal_gets_a_progress_bar(tmp_path, audio):
    soundfile.write(tmp_path / "a.wav", audio, RATE)
    ours, theirs = pty.openpty()
    arguments = [*GROUNDSTATION, "demodulate", tmp_path / "a.wav", *options(G3RUH), "--json"]
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while data := terminal.read(4096):
                shown += data
        assert len(json.load(process.stdout)) == 3
    assert re.search(rb"Demodulating.*100%", shown)


@pytest.mark.parametrize("suffix", ["wav", "ogg"])
def test_a_cut_file_gives_what_it_has_and_says_so(demodulate, tmp_path, audio, suffix):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, np.tile(audio, 4), RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10 | 1])
    result = demodulate(path)
    assert hexes(result)[:3] == HEXES
    assert "is cut short" in result.err


def test_silence_clipping_and_a_wrong_rate_are_named(demodulate, tmp_path, audio):
    def complaint(samples, rate=RATE):
        soundfile.write(tmp_path / "a.wav", samples, rate)
        return demodulate(tmp_path / "a.wav").err

    assert complaint(audio) == ""
    assert "silent" in complaint(0 * audio)
    assert "clipped" in complaint(np.clip(9 * audio, -1, 1))
    assert "some with --sample-rate 48000" in complaint(audio, 44_100)
    assert "needs audio at 18,240 samples a second or more, not 8,000" in complaint(audio, 8000)
    assert "no samples" in complaint(audio[:0])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [(None, "cannot read"), (b"", "is empty"), (b"<html>404</html>", "sound file"), (b"RIFF0000WAVEfmt ", "cut short")],
)
def test_what_is_no_recording(demodulate, tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "a.wav").write_bytes(content)
    result = demodulate(tmp_path / "a.wav")
    assert (result.code, result.out) == (1, "")
    assert complaint in result.err and "a.wav" in result.err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("", "give --mission"),
        ("--mission quetzal1 --mode gsmk", "gmsk"),
        ("--modulation qpsk --baud 1200 --framing ax25", "no modulation 'qpsk'"),
        ("--modulation fsk --baud 300 --framing ax25", "from 1200 to 19200"),
        ("--modulation fsk --baud 1200 --framing usp", "no framing 'usp'"),
    ],
)
def test_a_mode_that_cannot_be(cli, arguments, complaint):
    assert complaint in cli("demodulate", "a.wav", *arguments.split()).err


@pytest.mark.parametrize(("waveform", "rate"), [(BELL, 48_000), (BELL, 22_050), (G3RUH, 48_000), (G3RUH, 44_100)])
def test_dire_wolf_decodes_what_we_transmit(cli, tmp_path, frame_file, waveform, rate):
    path = tmp_path / "sent.wav"
    assert cli("modulate", frame_file, "--output", path, "--sample-rate", rate, *options(waveform)).code == 0
    shown = subprocess.run([need("atest"), "-h", "-B", str(waveform.baud), path], capture_output=True).stdout
    dumped = b"".join(re.findall(rb"  [0-9a-f]{3}:  ((?:[0-9a-f]{2} ){1,16})", shown))
    assert bytes.fromhex(dumped.decode()) == b"".join(FRAMES)


@pytest.mark.parametrize(("baud", "least"), [(1200, 93), (9600, 68)])
def test_dire_wolfs_hundred_packets_in_rising_noise(cli, tmp_path, baud, least):
    arguments = [need("gen_packets"), "-B", str(baud), "-n", "100", "-o", tmp_path / "a.wav"]
    subprocess.run(arguments, check=True, capture_output=True)
    heard = hexes(cli("demodulate", tmp_path / "a.wav", *options(BELL if baud == 1200 else G3RUH), "--json"))
    assert all(b"quick brown fox jumps over the lazy dog" in bytes.fromhex(each) for each in heard)
    assert len(set(heard)) >= least


@pytest.mark.parametrize("output", ["a.wav --iq", "a.cf32", "a.cu8"])
def test_iq_is_written_and_read_back(cli, tmp_path, frame_file, output):
    name, *flags = output.split()
    mode = ("--modulation", "bpsk", "--baud", 1200, "--framing", "ax100-golay")
    assert cli("modulate", frame_file, "--output", tmp_path / name, *flags, *mode, "--json").json["is_iq"]
    assert hexes(cli("demodulate", tmp_path / name, "--sample-rate", RATE, *mode, "--json")) == HEXES


def test_modulate_keys_nothing_and_spoils_no_file_for_a_bad_frame(cli, tmp_path, frame_file):
    assert "could key a radio" in cli("modulate", frame_file, "--output", "soundcard", *options(BELL)).err
    assert "give a .wav" in cli("modulate", frame_file, "--output", tmp_path / "a.ogg", *options(BELL)).err
    (tmp_path / "a.wav").write_text("kept")
    frame_file.write_text(HEXES[0] + "\n" + "ab" * 300)
    result = cli("modulate", frame_file, "--output", tmp_path / "a.wav", *options(BELL)[:-1], "ax100-rs")
    assert "frame 2: a frame in ax100-rs has 4 to 222 bytes, not 300" in result.err
    assert (tmp_path / "a.wav").read_text() == "kept"


@pytest.mark.parametrize(
    ("mode", "rate", "named"), [("spread", 2_400_000, "dsss 9842"), ("narrow", 250_000, "bpsk 78125")]
)
def test_pansats_modes_are_written_as_iq_and_found_by_mission_or_by_name(cli, tmp_path, frame_file, mode, rate, named):
    path, (modulation, baud) = tmp_path / "a.wav", named.split()
    assert cli("modulate", frame_file, "--output", path, "--mission", "pansat", "--mode", mode).code == 0
    assert (soundfile.info(path).samplerate, soundfile.info(path).channels) == (rate, 2)
    assert hexes(cli("demodulate", path, "--mission", "pansat", "--json")) == HEXES
    assert (
        hexes(cli("demodulate", path, "--modulation", modulation, "--baud", baud, "--framing", "ax25", "--json"))
        == HEXES
    )
    soundfile.write(path, np.ones(999), RATE)
    assert f"needs IQ at {rate:,} samples" in cli("demodulate", path, "--mission", "pansat", "--mode", mode).err
