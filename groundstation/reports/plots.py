"""Figures of passes, link budgets, telemetry and rotator plans, as PNG or SVG."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from groundstation.archive.samples import Sample
from groundstation.base.errors import StationError
from groundstation.base.text import printable
from groundstation.base.times import Instant, in_zone
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.shortfall import COMPASS
from groundstation.operations.tracking.pass_capacity import PassPoint
from groundstation.operations.tracking.rotator_plan import GAP_DEG, RotatorPlan
from groundstation.orbit.site import Horizon
from groundstation.rf.link import Budget, Direction

# A dollar sign in a name is not mathematics.
mpl.rcParams.update({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "font.size": 9})
_STYLES = ("-", "--")
_GAP_S = 600.0


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise StationError(f"{path}: a plot's name ends in .png or .svg")
    figure.savefig(path, dpi=110)


def as_png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(printable(title))
    return figure


def as_dates(times: Sequence[Instant]) -> Any:
    """Convert Unix times to the dates that matplotlib plots."""
    return (np.array(times, dtype=float) * 1000).astype("datetime64[ms]")


def time_axis(axes: Any, time: Instant, zone: tzinfo = UTC) -> None:
    """Label the x axis with dates, naming the zone as it is at `time`."""
    locator: Any = AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    axes.set_xlabel(f"Time ({datetime.fromtimestamp(time, zone).tzname()})")


def pass_figure(
    title: str,
    points: Sequence[PassPoint],
    horizon: Horizon,
    zone: tzinfo = UTC,
    heard: Sequence[Instant] | None = None,
) -> Figure:
    """Draw the sky track beside range, Doppler and margin. `heard` adds a histogram of the frames received."""
    figure = new_figure(title, 11, 6.5)
    left, right = np.ravel(np.asarray(figure.subfigures(1, 2, width_ratios=(1, 1.3))))
    draw_sky(left.add_subplot(projection="polar"), points, horizon, zone)
    panels: list[tuple[str, dict[str, list[float | None]]]] = [
        ("Range (km)", {"": [p.slant_range_km for p in points]}),
        ("Doppler (kHz)", {"": [None if p.doppler_hz is None else p.doppler_hz / 1000 for p in points]}),
        (
            "Margin (dB)",
            {"uplink": [p.uplink_margin_db for p in points], "downlink": [p.downlink_margin_db for p in points]},
        ),
    ]
    panels = [(label, lines) for label, lines in panels if next(iter(lines.values()))[0] is not None]
    stack = right.subplots(len(panels) if heard is None else len(panels) + 1, sharex=True, squeeze=False)[:, 0]
    for axes, (label, lines) in zip(stack, panels, strict=False):
        for (name, values), style in zip(lines.items(), _STYLES, strict=False):
            axes.plot(as_dates([p.time for p in points]), values, style, label=name)
        axes.set_ylabel(label)
        if len(lines) > 1:
            axes.axhline(0, color="firebrick", linewidth=0.8)
            axes.legend(loc="lower center", ncols=2)
    if heard is not None:
        counts, edges = np.histogram(heard, bins=24, range=(points[0].time, points[-1].time))
        stack[-1].stairs(counts, as_dates(edges.tolist()), fill=True)
        stack[-1].set_ylabel("Frames heard")
    time_axis(stack[-1], points[0].time, zone)
    return figure


def draw_sky(axes: Any, points: Sequence[PassPoint], horizon: Horizon, zone: tzinfo) -> None:
    """Draw the horizon and a pass's track on polar axes."""
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 45), COMPASS)
    axes.set_rgrids([30, 60, 90], ["60°", "30°", "0°"])
    rim = 90 - min(horizon.lowest_deg, 0)
    around = np.linspace(0, 360, 721)
    axes.fill_between(
        np.radians(around), 90 - horizon.elevation_deg(around), rim, color="grey", alpha=0.25, label="below the horizon"
    )
    angles, radii = np.radians([p.azimuth_deg for p in points]), [90 - p.elevation_deg for p in points]
    axes.plot(np.unwrap(angles), radii, linewidth=2)
    for index, marker, name in ((0, "o", "AOS"), (-1, "s", "LOS")):
        axes.plot(angles[index], radii[index], marker, label=f"{name} {in_zone(points[index].time, zone)}")
    axes.set_ylim(0, rim)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1))


def level_figure(title: str, budget: Budget) -> Figure:
    """Draw the signal's level at each step of the uplink and the downlink."""
    figure = new_figure(title, 11, 5)
    for axes, name, direction in zip(
        figure.subplots(1, 2, sharey=True), ("Uplink", "Downlink"), (budget.uplink, budget.downlink), strict=True
    ):
        _draw_levels(axes, name, direction)
    return figure


def _draw_levels(axes: Any, name: str, link: Direction) -> None:
    levels = {
        "Amplifier": link.power_dbm,
        "After\ncables": link.power_dbm - link.transmit_loss_db,
        "EIRP": link.eirp_dbm,
        "After\nfree space": link.eirp_dbm - link.path_loss_db,
        "After other\nlosses": link.received_dbm - link.receive_gain_db,
        "Received": link.received_dbm,
    }
    axes.step(list(levels), list(levels.values()), "o-", where="mid", label="signal")
    for index, level in enumerate(levels.values()):
        axes.annotate(f"{level:.1f}", (index, level), xytext=(0, 6), textcoords="offset points", ha="center")
    needed_dbm, noise_dbm = link.received_dbm - link.margin_db, link.received_dbm - link.ebn0_db
    axes.plot([4.6, 5.4], [needed_dbm] * 2, color="firebrick", linestyle="--", label=f"needed: {needed_dbm:.1f} dBm")
    axes.plot(
        [4.6, 5.4], [noise_dbm] * 2, color="grey", linestyle=":", label=f"noise in one bit rate: {noise_dbm:.1f} dBm"
    )
    axes.set(title=f"{name}: margin {link.margin_db:.2f} dB", ylabel="Level (dBm)")
    axes.margins(y=0.08)
    axes.legend(loc="center left")


def telemetry_figure(
    title: str, mission: Mission, samples: Sequence[Sample], names: Sequence[str], zone: tzinfo = UTC
) -> Figure:
    """Draw values over time, with a panel for each unit."""
    by_unit: dict[str, list[str]] = {}
    for name in names:
        by_unit.setdefault(mission.units.get(name, ""), []).append(name)
    figure = new_figure(title, 11, 1.5 + 3 * len(by_unit))
    stack = figure.subplots(len(by_unit), sharex=True, squeeze=False)[:, 0]
    for axes, (unit, group) in zip(stack, by_unit.items(), strict=True):
        for index, name in enumerate(group):
            times, values = _broken_at_gaps({s.time: s.values[name] for s in samples if name in s.values})
            marker = "." if len(times) < 300 else ""
            axes.plot(as_dates(times), values, linestyle=_STYLES[index % 2], marker=marker, markersize=3, label=name)
        bottom, top = axes.get_ylim()
        for limits in filter(None, map(mission.limits.get, group)):
            for level in (limits.warning_low, limits.warning_high, limits.critical_low, limits.critical_high):
                if level is not None and bottom < level < top:
                    axes.axhline(level, color="firebrick", linestyle=":", linewidth=0.8)
        axes.set_ylabel(printable(unit))
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    time_axis(stack[-1], samples[0].time, zone)
    return figure


def _broken_at_gaps(series: Mapping[Instant, float | None]) -> tuple[list[Instant], list[float | None]]:
    """Return the times and the values, with a None in each long gap so that no line is drawn across it."""
    times: list[Instant] = []
    values: list[float | None] = []
    for time, value in series.items():
        if times and time - times[-1] > _GAP_S:
            times.append(time)
            values.append(None)
        times.append(time)
        values.append(value)
    return times, values


def rotator_figure(title: str, plan: RotatorPlan, zone: tzinfo = UTC) -> Figure:
    """Draw the planned azimuth, elevation and pointing error over time."""
    figure = new_figure(title, 9, 6.5)
    stack = figure.subplots(3, sharex=True)
    for axes, label in zip(stack, ("azimuth_deg", "elevation_deg", "error_deg"), strict=True):
        axes.plot(as_dates([p.time for p in plan.points]), [getattr(p, label) for p in plan.points])
        axes.set_ylabel(label.replace("_deg", " (°)").capitalize())
    stack[-1].axhline(GAP_DEG, color="firebrick", linestyle=":")
    time_axis(stack[-1], plan.points[0].time, zone)
    return figure
