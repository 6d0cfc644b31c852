"""PANSAT's two modes beside theory. With PLOT_TO set, the curves are drawn to that file."""

import os
import time

import numpy as np

from tests.support.pansat_signal import NARROW, SPREAD, in_noise, share_in_theory, with_doppler
from tests.support.signals import hear, some_frames

LEVELS_DB, FRAME_BYTES, BATCH = (6, 6.5, 7, 7.5, 8, 9, 10), 100, 50
CASES = {
    "spread": (SPREAD, 2_400_000, 3, None),
    "spread, under a carrier 10 dB above it": (SPREAD, 2_400_000, 3, 23_456),
    "narrow": (NARROW, 250_000, 10, None),
}


def half_at_db(levels_db, shares):
    return float(np.interp(0.5, np.maximum.accumulate(shares), levels_db))


def curve(waveform, rate, batches, carrier_hz):
    """The share of frames heard at each level, the errors of their Eb/N0, and the share of a core."""
    counts, errors_db, cpu_s, seconds = np.zeros(len(LEVELS_DB)), [], 0.0, 0.0
    for batch in range(batches):
        frames = some_frames(BATCH, FRAME_BYTES, batch)
        clean, _ = with_doppler(frames, waveform == SPREAD, rate, batch)
        for index, level_db in enumerate(LEVELS_DB):
            samples = in_noise(clean, waveform == SPREAD, rate, level_db, 100 * batch + index, carrier_hz)
            hear(waveform, samples[: rate // 8], rate)
            began_s = time.process_time()
            heard = [each for each in hear(waveform, samples, rate) if each.hex in frames]
            cpu_s, seconds = cpu_s + time.process_time() - began_s, seconds + len(samples) / rate
            counts[index] += len(heard)
            errors_db += [each.ebn0_db - level_db for each in heard]
    return counts / (batches * BATCH), np.array(errors_db), cpu_s / seconds


def measure(lab):
    fine_db = np.linspace(5.5, 10, 91)
    theory, curves = [share_in_theory(each, FRAME_BYTES) for each in fine_db], {}
    print(f"theory: half of the frames of {FRAME_BYTES} bytes at {half_at_db(fine_db, theory):.2f} dB")
    for name, case in CASES.items():
        curves[name], errors_db, load = curve(*case)
        loss_db = half_at_db(LEVELS_DB, curves[name]) - half_at_db(fine_db, theory)
        print(
            f"{name}: {loss_db:.2f} dB from theory (target 1), {100 * load:.0f} % of a core (target 33); "
            f"Eb/N0 is off by {errors_db.mean():+.2f} dB, at worst {np.abs(errors_db).max():.1f}"
        )
    if os.environ.get("PLOT_TO"):
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.plot(fine_db, 100 * np.array(theory), color="black", label="theory")
        axes.plot(fine_db + 1, 100 * np.array(theory), ":", color="grey", label="1 dB from theory")
        for (name, shares), marker in zip(curves.items(), "oxs", strict=True):
            axes.plot(LEVELS_DB, 100 * shares, marker=marker, label=name)
        axes.set(xlabel="Eb/N0 (dB)", ylabel="Frames received (%)", xlim=(5.5, 10.2))
        axes.set_title(f"PANSAT's frames of {FRAME_BYTES} bytes, with Doppler")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize="small")
        figure.savefig(os.environ["PLOT_TO"], dpi=110)
