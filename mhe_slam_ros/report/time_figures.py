"""Figures over time: error against bound, the gate, rejections, and the time that ticks took."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report import style
from mhe_slam_ros.report.comparison import Comparison
from mhe_slam_ros.report.events import draw_lanes, event_lanes
from mhe_slam_ros.report.run import Run
from mhe_slam_ros.report.score import pose_errors

_DECADES_BELOW_MEDIAN = 1.0
_GATE_SPANS = 150


def error_figure(run: Run, known: Comparison) -> Figure:
    """Position and heading: the error where there is truth, under the bound where there is one.

    Below them, on the same time axis, are the run's outages and faults.
    """
    ticks, time, lanes = run.ticks, _seconds(run), event_lanes(run)
    figure, (upper, lower, *strip) = _over_time(2.5, 2.5, *[0.1 + 0.2 * len(lanes)] * bool(lanes))
    if lanes:
        draw_lanes(strip[0], lanes, time[-1])
    errors: tuple[Array | None, Array | None] = (None, None)
    if known.trajectory is not None:
        errors = pose_errors(ticks, known.trajectory, known.fit, run.unscored_ticks)
    sigmas = (np.sqrt(ticks["var_x"] + ticks["var_y"]), np.sqrt(ticks["var_theta"]))
    for sigma in sigmas:
        sigma[ticks["located"] == 0] = sigma[: run.unlocated_ticks] = np.nan  # it means nothing

    _line(upper, time, ticks["theory_bound"], "theory bound", style.THEORY)
    panels = ((upper, "bound_xy", "position (m)"), (lower, "bound_theta", "heading (rad)"))
    for (axes, name, label), error, sigma in zip(panels, errors, sigmas, strict=True):
        bound = ticks[name]
        _line(axes, time, bound, "bound", style.BOUND, zorder=3)
        if error is not None:
            what = "error" if known.is_true_path else "distance to reference"
            _line(axes, time, error, what, style.ESTIMATE, lw=0.6)
        if error is not None and known.checks_path:
            broken = np.flatnonzero(error > bound)
            broken = broken[(broken > 0) | run.absolute]  # or else the first tick defines the frame
            broken = broken[style.peaks(error[broken])]
            _line(axes, time[broken], error[broken], "broken", style.BROKEN, ls="none", marker="x")
        dashes = "-" if error is None else ":"
        _line(axes, time, sigma, "expected error (1σ)", style.TRUTH, lw=0.8, ls=dashes, zorder=3)
        _log_scale(axes, label, sigma if error is None else np.fmin(error, sigma))
    _legend(upper, lower)
    return figure


def gate_figure(run: Run) -> Figure | None:
    """Landmarks in view, and those that passed the gate; averaged where ticks outnumber pixels.

    None if no landmark was ever in view.
    """
    if not run.ticks["in_view"].any():
        return None
    time = _seconds(run)
    figure, (axes,) = _over_time(2.5)
    starts = np.arange(0, len(time), max(1, len(time) // _GATE_SPANS))
    lengths = np.diff(starts, append=len(time))
    in_view, passed = (
        np.add.reduceat(run.ticks[name], starts) / lengths for name in ("in_view", "informative")
    )
    axes.fill_between(time[starts], in_view, step="post", color="#D0D0D0", lw=0, label="in view")
    axes.step(time[starts], passed, where="post", color=style.ESTIMATE, label="passed the gate")
    mean = f"\n(mean of {lengths[0]} ticks)" if lengths[0] > 1 else ""
    axes.set(ylabel="landmarks a tick" + mean, ylim=(0, None))
    _legend(axes)
    return figure


def rejection_figure(run: Run) -> Figure | None:
    """Running totals; None if no tick rejected anything."""
    kinds = {"rejected_observations": style.BROKEN, "rejected_fixes": style.ESTIMATE}
    totals = {name: run.ticks[name] for name in kinds}
    if not any(total.any() for total in totals.values()):
        return None
    figure, (axes,) = _over_time(2.3)
    for name, color in kinds.items():
        if totals[name].any():
            _line(axes, _seconds(run), totals[name], name.replace("_", " "), color, ds="steps-post")
    axes.set_ylabel("total so far")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _legend(axes)
    return figure


def speed_figure(run: Run) -> Figure:
    times = run.ticks["tick_ms"]
    figure, (axes,) = _over_time(2.5)
    _line(axes, _seconds(run), times, "each tick", style.ESTIMATE, lw=0.5)
    mean, p99, period = times.mean(), np.percentile(times, 99), 1e3 / run.config.frequency
    axes.axhline(mean, color=style.TRUTH, label=f"mean, {mean:.3g} ms")
    axes.axhline(p99, color=style.TRUTH, ls=":", label=f"99th percentile, {p99:.3g} ms")
    if times.max() > period / 3:
        axes.axhline(period, color=style.BROKEN, label=f"tick period, {period:.3g} ms")
    _log_scale(axes, "time (ms)", times)
    _legend(axes)
    return figure


def _seconds(run: Run) -> Array:
    stamps = run.ticks["t"]
    stamps_from_start: Array = stamps - stamps[0]
    return stamps_from_start


def _over_time(*heights: float) -> tuple[Figure, list[Axes]]:
    """Panels of these heights, in inches, on one time axis."""
    figure = Figure((style.WIDTH, sum(heights)), constrained_layout=True)
    ratios = {"height_ratios": heights}
    panels = list(
        figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=ratios)[:, 0]
    )
    panels[-1].set_xlabel("time since the first tick (s)")
    for axes in panels:
        axes.margins(x=0.005)
    return figure, panels


def _line(axes: Axes, time: Array, values: Array, label: str, color: str, **look: Any) -> None:
    kept = style.peaks(values)
    drawn = np.where(np.isfinite(values[kept]), values[kept], np.nan)
    if np.isfinite(drawn).any():
        axes.plot(time[kept], drawn, label=label, color=color, **look)


def _log_scale(axes: Axes, label: str, lowest: Array) -> None:
    """An error that passes through zero must not stretch the axis by many decades."""
    positive = lowest[(lowest > 0) & np.isfinite(lowest)]
    if len(positive):
        style.log_scale(axes, label, float(np.median(positive)) / 10**_DECADES_BELOW_MEDIAN)


def _legend(*panels: Axes) -> None:
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    panels[0].legend(list(entries.values()), list(entries), ncol=7, columnspacing=1.2, **place)
