"""Each landmark's error against its bound."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report import style
from mhe_slam_ros.report.comparison import Comparison
from mhe_slam_ros.report.run import Run
from mhe_slam_ros.report.score import map_errors


def landmark_figure(run: Run, known: Comparison) -> Figure | None:
    """None if no landmark has a bound or an error."""
    landmarks = run.landmarks
    errors = map_errors(landmarks, known.places, known.fit)
    has_bound = (landmarks.status == "mapped") & np.isfinite(landmarks.bounds)
    shown = np.flatnonzero(has_bound | np.isfinite(errors))
    if not len(shown):
        return None
    shown = shown[np.lexsort((errors[shown], landmarks.bounds[shown]))]
    errors, bounds, ranks = errors[shown], landmarks.bounds[shown], np.arange(1, len(shown) + 1)

    figure = Figure((style.WIDTH, 3.0), constrained_layout=True)
    axes = figure.add_subplot()
    series: list[tuple[Array, str, str, str]] = [
        (landmarks.theory_bounds[shown], "theory bound", "_", style.THEORY),
        (bounds, "bound", "_", style.BOUND),
        (errors, "error" if known.is_true_map else "distance to reference", ".", style.ESTIMATE),
    ]
    if known.checks_map:
        series.append((np.where(errors > bounds, errors, np.nan), "broken", "x", style.BROKEN))
    for values, label, marker, color in series:
        points = np.column_stack([ranks, np.maximum(values, 1e-6)])
        style.marks(
            axes, points, label, marker=marker, color=color, ms=6, mew=1.8 * (marker != ".")
        )
    order = "bound" if has_bound.any() else "error"
    axes.set_xlabel(f"landmarks, by {order}")
    style.log_scale(axes, "distance (m)")
    if len(shown) <= style.MOST_LABELS:
        axes.set_xticks(ranks)
        labels = [style.literal(landmarks.ids[index]) for index in shown]
        axes.set_xticklabels(labels, fontsize=7, rotation=90 * (max(map(len, labels)) > 2))
    axes.grid(False, axis="x")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=4, borderaxespad=0.2)
    return figure
