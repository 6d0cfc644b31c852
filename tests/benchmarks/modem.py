"""Our modem beside Dire Wolf's `atest`, without bit fixing. With PLOT_TO set, the curves are drawn to that file."""

import json
import os
import re
import resource
import statistics
import subprocess
import time

import numpy as np
import soundfile

from groundstation.protocol.waveform import Waveform
from tests.benchmarks.timing import weighed
from tests.support.programs import GROUNDSTATION, need
from tests.support.signals import (
    BELL,
    G3RUH,
    RATE,
    bursts,
    catalogue,
    hear,
    options,
    real_9600_in_noise,
    recorded,
    some_frames,
    waveform_of,
)

LEVELS_DB, COPIES = range(5, 16), 8
PROFILES = {9600: [(), ("-P", "+")], 1200: [(), ("-P", "A+"), ("-P", "E+"), ("-P", "F+")]}
MODES = [BELL, G3RUH, Waveform("fsk", 4800, "ax100-golay"), Waveform("fsk", 19200, "ax100-rs")]
MODES += [Waveform("bpsk", 1200, "ax25"), Waveform("bpsk", 9600, "ax25-g3ruh")]


def atest(path, baud, *profile):
    done = subprocess.run([need("atest"), "-B", str(baud), "-F", "0", *profile, path], capture_output=True)
    found = re.search(rb"(\d+) packets decoded", done.stdout)
    return int(found[1]) if found else 0  # Not every version has every profile.


def ours(path, waveform):
    arguments = [*GROUNDSTATION, "demodulate", path, *options(waveform), "--json"]
    return len(json.loads(subprocess.run(list(map(str, arguments)), capture_output=True, check=True).stdout))


def cpu_s(work):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def half_at_db(shares):
    above = next(index for index, share in enumerate(shares) if share >= 0.5)
    return float(np.interp(0.5, shares[above - 1 : above + 1], LEVELS_DB[above - 1 : above + 1]))


def recordings():
    heard = wanted = 0
    for entry in catalogue():
        found = {frame.hex.hex() for frame in hear(waveform_of(entry), *recorded(entry["file"]))}
        heard, wanted = heard + len(found & set(entry["frames"])), wanted + len(set(entry["frames"]))
    print(f"{len(catalogue())} off-air recordings: {heard} of their {wanted} frames (target all)")


def sensitivity(path):
    curves = {"groundstation": [], "Dire Wolf, atest -P +": []}
    for level in LEVELS_DB:
        audio, count = real_9600_in_noise(level, COPIES, seed=level)
        soundfile.write(path, audio, RATE)
        heard = len(hear(G3RUH, soundfile.read(path, dtype="float32")[0])), atest(path, 9600, "-P", "+")
        print(f"real 9600 audio at {level:2} dB: ours {heard[0]:3}, Dire Wolf {heard[1]:3}, of {count}")
        for curve, number in zip(curves.values(), heard, strict=True):
            curve.append(number / count)
    our_db, their_db = map(half_at_db, curves.values())
    print(f"half the frames: ours at {our_db:.1f} dB, Dire Wolf at {their_db:.1f}: {their_db - our_db:.1f} (target 3)")
    if os.environ.get("PLOT_TO"):
        plot(curves, os.environ["PLOT_TO"])


def plot(curves, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, shares), marker in zip(curves.items(), "os", strict=True):
        axes.plot(
            LEVELS_DB, 100 * np.array(shares), marker=marker, label=f"{name}: half at {half_at_db(shares):.1f} dB"
        )
    axes.set(xlabel="Eb/N0 of the added noise (dB)", ylabel="Frames decoded (%)", xticks=LEVELS_DB)
    axes.set_title("Off-air 9600 baud G3RUH audio in white noise")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=110)


def hundred_packets(path):
    for waveform, target in ((BELL, 93), (G3RUH, 68)):
        arguments = [need("gen_packets"), "-B", str(waveform.baud), "-n", "100", "-o", path]
        subprocess.run(arguments, check=True, capture_output=True)
        theirs = max(atest(path, waveform.baud, *profile) for profile in PROFILES[waveform.baud])
        print(f"gen_packets at {waveform.baud}: ours {ours(path, waveform)} (target {target}), Dire Wolf {theirs}")


def cost(path):
    audio, _ = real_9600_in_noise(10, copies=32)
    soundfile.write(path, audio, RATE)
    turns = [(cpu_s(lambda: ours(path, G3RUH)), cpu_s(lambda: atest(path, 9600, "-P", "+"))) for _ in range(3)]
    seconds = len(audio) / RATE
    our_share, their_share = (100 * statistics.median(each) / seconds for each in zip(*turns, strict=True))
    print(
        f"whole commands on {seconds:.0f} s of 9600: ours {our_share:.1f} % of a core, atest -P + {their_share:.1f} %"
    )
    _, peak_mb, problem = weighed(*GROUNDSTATION, "demodulate", path, *options(G3RUH))
    print(problem or f"peak memory: {peak_mb * 1e6 / 2**20:.0f} MiB (target 250)")
    for waveform in MODES:
        shares = []
        for rate, is_iq in ((RATE, False), (240_000, True)):
            samples = np.resize(bursts(waveform, some_frames(8, 200), rate, is_iq=is_iq, ebn0_db=12), 20 * rate)
            hear(waveform, samples[:rate], rate)
            began_s = time.process_time()
            hear(waveform, samples, rate)
            shares.append(100 * (time.process_time() - began_s) / 20)
        print(f"{waveform}: {shares[0]:.1f} % of a core from audio (target 5), {shares[1]:.1f} % from IQ at 240 kS/s")


def measure(lab):
    path = lab.folder / "audio.wav"
    recordings()
    sensitivity(path)
    hundred_packets(path)
    cost(path)
