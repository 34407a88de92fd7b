"""Time per tick against landmarks in view, map size and run length."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from benchmarks.results import Curve

_COLOURS = {"mhe_slam_ros": "#0072b2", "iSAM2": "#d55e00"}


def draw(curves: list[Curve], path: Path) -> None:
    panels = list(dict.fromkeys(curve.against for curve in curves))
    figure = Figure(figsize=(4 * len(panels), 3.6), dpi=130, constrained_layout=True)
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for against, axes in zip(panels, all_axes, strict=True):
        for curve in curves:
            if curve.against == against:
                colour = _COLOURS[curve.estimator]
                axes.loglog(curve.x, curve.milliseconds, ".-", color=colour, label=curve.estimator)
        axes.set_xlabel(against)
        axes.grid(alpha=0.3)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(NullFormatter())
    all_axes[0].set_ylabel("Mean time per tick, ms")
    all_axes[0].legend(frameon=False)
    figure.savefig(path)
