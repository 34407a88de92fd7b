"""The paper's two figures, and a third of its bound."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.experiment import LABELS
from mhe_slam_ros.experiment.tables import Groups, grouped
from mhe_slam_ros.experiment.trial import Trial
from mhe_slam_ros.report import style
from mhe_slam_ros.sim.worlds import FREQUENCY

_COLOURS = {"decoupled": style.ESTIMATE, "coupled": style.BROKEN, "default": style.ANCHOR}
_DPI = 100
_TICKS = round(FREQUENCY)  # in a second


def draw_all(trials: list[Trial]) -> dict[str, bytes]:
    """PNG files, by name."""
    groups = grouped(trials)
    scenarios = list(dict.fromkeys(scenario for scenario, _ in groups))
    drawings: dict[str, Callable[[Groups, list[str]], Figure]] = {
        "paper-layouts.png": _layouts,
        "paper-errors.png": _errors,
        "paper-bounds.png": _bounds,
    }
    files = {}
    with style.house_style():
        for name, draw in drawings.items():
            figure, file = draw(groups, scenarios), io.BytesIO()
            _legend_on_top(figure)
            figure.savefig(file, format="png", dpi=_DPI, bbox_inches="tight")
            files[name] = file.getvalue()
    return files


def _layouts(groups: Groups, scenarios: list[str]) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 3.3))
    widths = [1.0 if scenario == "circle" else 2.2 for scenario in scenarios]
    panels = figure.subplots(1, len(scenarios), squeeze=False, gridspec_kw={"width_ratios": widths})
    for axes, scenario in zip(panels[0], scenarios, strict=True):
        trial = groups[scenario, "decoupled"][0]
        simulation = trial.plan.simulation()
        axes.plot(
            *simulation.truth_trajectory[:, 1:3].T, color=style.FAINT, lw=3, label="true path"
        )
        axes.plot(*trial.path.T, color=style.ESTIMATE, lw=0.7, label="estimated path")
        axes.plot(*simulation.world.landmarks.T, "*", color=style.BOUND, ms=9, label="landmark")
        axes.plot(*trial.landmarks.positions.T, ".", color=style.ESTIMATE, ms=3, label="estimate")
        axes.set(title=f"{scenario}, seed {trial.plan.seed}", xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def _errors(groups: Groups, scenarios: list[str]) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 5.0))
    panels = figure.subplots(2, len(scenarios), squeeze=False, sharex="col", sharey="row")
    for (scenario, variant), trials in groups.items():
        top, bottom = panels[:, scenarios.index(scenario)]
        look = {"color": _COLOURS[variant], "label": LABELS[variant], "lw": 0.9}
        pose_errors = np.mean([trial.pose_errors for trial in trials], axis=0)
        top.plot(_by_second(trials[0].stamps), _by_second(pose_errors), **look)
        bottom.plot(trials[0].stamps, _mean([trial.mean_map_errors for trial in trials]), **look)
        top.set_title(f"{scenario}, mean of {len(trials)} seed{'s' * (len(trials) > 1)}")
        bottom.set_xlabel("time (s)")
    panels[0, 0].set(ylabel="position error, by second (m)", ylim=(0, None))
    _log_scale(panels[1, 0], "mean landmark error (m)")
    return figure


def _bounds(groups: Groups, scenarios: list[str]) -> Figure:
    figure = Figure(figsize=(style.WIDTH, 3.3))
    panels = figure.subplots(1, len(scenarios), squeeze=False, sharey=True)[0]
    series = [
        (3, "theory_bound", style.THEORY),
        (2, "bound, by the enclosure", style.BOUND),
        (1, "error", style.ESTIMATE),
    ]
    for axes, scenario in zip(panels, scenarios, strict=True):
        rows = np.vstack([trial.by_informativity for trial in groups[scenario, "decoupled"]])
        rows = rows[np.isfinite(rows).all(axis=1)]
        counts, sizes = np.unique(rows[:, 0], return_counts=True)
        counts = counts[sizes >= sizes.max(initial=0) / 10]  # a rare m has no percentiles
        for column, label, colour in series:
            spans = [np.percentile(rows[rows[:, 0] == m, column], (5, 50, 95)) for m in counts]
            low, middle, high = np.reshape(spans, (-1, 3)).T
            axes.fill_between(counts, low, high, color=colour, alpha=0.2, lw=0)
            axes.plot(counts, middle, ".-", color=colour, label=label)
        axes.set(title=f"{scenario}: median, and 5 to 95 %", xlabel="informativity index m")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _log_scale(panels[0], "a landmark's error and bounds (m)")
    return figure


def _mean(series: list[Array]) -> Array:
    """Over the seeds that have a value; NaN where none has."""
    table = np.array(series)
    counts = np.isfinite(table).sum(axis=0)
    return np.nansum(table, axis=0) / np.where(counts > 0, counts, np.nan)


def _by_second(values: Array) -> Array:
    """Tick by tick, the noise would hide one estimator behind another."""
    return values[: len(values) // _TICKS * _TICKS].reshape(-1, _TICKS).mean(axis=1)


def _log_scale(axes: Axes, label: str) -> None:
    if any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines):
        style.log_scale(axes, label)
    else:
        axes.set_ylabel(label)


def _legend_on_top(figure: Figure) -> None:
    figure.tight_layout()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 0.97), ncol=len(labels))
