"""Figures of what was measured: the margin, the waterfall and Doppler."""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from groundstation.base.text import printable
from groundstation.messages.modem import WATERFALL_FLOOR
from groundstation.messages.signal import MarginReading, PassSignal
from groundstation.operations.tracking.pass_capacity import PassPoint
from groundstation.orbit.doppler_fit import DopplerFit, Observations
from groundstation.orbit.site import Horizon
from groundstation.reports.plots import as_dates, draw_sky, new_figure, time_axis

_MOST_PASSES_DRAWN = 4


def margin_figure(points: Sequence[PassPoint], horizon: Horizon, readings: Sequence[MarginReading]) -> Figure:
    """Draw the margin's shortfall on a sky plot, beside the predicted and the measured margin over time."""
    figure = new_figure("Measured downlink margin", 11, 5)
    left, right = np.ravel(np.asarray(figure.subfigures(1, 2, width_ratios=(1, 1.3))))
    sky, curve = left.add_subplot(projection="polar"), right.add_subplot()
    draw_sky(sky, points, horizon, UTC)
    places = np.radians([each.azimuth_deg for each in readings]), [90 - each.elevation_deg for each in readings]
    dots = sky.scatter(*places, c=[each.shortfall_db for each in readings], vmin=0, vmax=10, cmap="plasma", zorder=3)
    left.colorbar(dots, ax=sky, label="Shortfall (dB)", shrink=0.7)
    times = as_dates([each.time for each in readings])
    curve.plot(times, [each.predicted_db for each in readings], label="predicted")
    curve.plot(times, [each.measured_db for each in readings], ".", label="measured, each frame")
    curve.set_ylabel("Margin (dB)")
    curve.legend()
    time_axis(curve, points[0].time)
    return figure


def waterfall_figure(signal: PassSignal) -> Figure:
    """Draw the spectrum over time, with a mark for each decoded frame."""
    figure = new_figure("Waterfall", 11, 4)
    rows = signal.waterfall
    axes: Any = figure.add_subplot()
    start, low_khz, high_khz = rows[0].time - 1, rows[0].low_hz / 1000, rows[0].high_hz / 1000
    # Each second has the row that covers it, and a gap stays empty.
    seconds = start + np.arange(round(rows[-1].time - start) + 1)
    ends = np.array([each.time for each in rows])
    covering = np.minimum(np.searchsorted(ends, seconds[:-1] + 0.5), len(rows) - 1)
    levels_db = (np.array([list(rows[each].levels) for each in covering], float) - WATERFALL_FLOOR) / 2
    levels_db[ends[covering] - seconds[:-1] > 2.5] = np.nan
    edges_khz = np.linspace(low_khz, high_khz, levels_db.shape[1] + 1)
    axes.grid(visible=False)
    mesh = axes.pcolormesh(
        as_dates(seconds.tolist()), edges_khz, levels_db.T, vmin=-1, vmax=max(np.nanmax(levels_db), 6)
    )
    figure.colorbar(mesh, label="Above the noise (dB)")
    heights = [
        high_khz if each.frequency_offset_hz is None else each.frequency_offset_hz / 1000 for each in signal.frames
    ]
    axes.plot(as_dates([each.time for each in signal.frames]), heights, "|", color="red", label="frames decoded")
    axes.set_ylabel("From the expected frequency (kHz)" if low_khz else "Audio (kHz)")
    axes.legend(loc="upper right")
    time_axis(axes, start)
    return figure


def doppler_figure(observations: Observations, fits: Sequence[DopplerFit]) -> Figure:
    """Draw a column for each pass: the frequencies heard with the best fit, above the closest fits' residuals."""
    best, passes = fits[0], observations.passes()[-_MOST_PASSES_DRAWN:]
    figure = new_figure(f"Doppler against {best.elements.name} ({best.elements.norad_id})", 11, 6.5)
    panels = figure.subplots(2, len(passes), sharex="col", sharey="row", squeeze=False)
    for (top, bottom), chosen in zip(panels.T, passes, strict=True):
        times, heard_hz = as_dates(observations.times[chosen].tolist()), observations.frequencies_hz[chosen]
        top.plot(times, (heard_hz - best.rest_frequency_hz) / 1000, ".", color="grey", label="heard")
        top.plot(times, (heard_hz - best.residuals_hz[chosen] - best.rest_frequency_hz) / 1000, label="best fit")
        for fit, marker in zip((each for each in fits if each.rms_hz <= 10 * best.rms_hz), ".x+", strict=False):
            name = printable(f"{fit.elements.name} ({fit.elements.norad_id}): {fit.rms_hz:.0f} Hz")
            bottom.plot(times, fit.residuals_hz[chosen], marker, markersize=4, label=name)
        time_axis(bottom, observations.times[chosen][0])
    panels[0, 0].set_ylabel(f"From {best.rest_frequency_hz / 1e6:.6f} MHz (kHz)")
    panels[1, 0].set_ylabel("Left over (Hz)")
    for axes in panels[:, 0]:
        axes.legend()
    return figure
