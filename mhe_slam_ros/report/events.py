"""What happened when: outages, doubt about the pose, conflicts and warnings, along a time axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report import style
from mhe_slam_ros.report.run import POSE_STATUSES, Run

_THINNEST = 1 / 500  # of the run, so that an instant can be seen


class Lane(NamedTuple):
    label: str
    color: str
    spans: Array  # n x 2: from and to, in seconds since the first tick


def event_lanes(run: Run) -> list[Lane]:
    """Only those in which something happened. Warnings are numbered as on the page."""
    stamps, status = run.ticks["t"], run.ticks["status"]

    def during(holds: NDArray[np.bool_]) -> Array:
        edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
        return stamps[np.minimum(edges, len(stamps) - 1)].reshape(-1, 2)

    is_unlocated = np.arange(len(stamps)) < run.unlocated_ticks
    is_locating = (status == POSE_STATUSES.index("locating")) & ~is_unlocated
    lanes: list[tuple[str, str, ArrayLike]] = [
        *((f"no {sensor}", style.FAINT, gaps) for sensor, gaps in sorted(run.outages.items())),
        ("not yet located", style.ESTIMATE, during(is_unlocated)),
        (
            "earlier run's frame",
            style.FAINT,
            during(np.arange(len(stamps)) < run.earlier_frame_ticks),
        ),
        ("locating", style.ESTIMATE, during(is_locating)),
        ("pose conflict", style.BROKEN, during(status == POSE_STATUSES.index("conflict"))),
        (
            "landmark conflict",
            style.BROKEN,
            during(np.diff(run.ticks["landmark_conflicts"], prepend=0) > 0),
        ),
        *(
            (f"warning {number}", style.BOUND, [(run.warning_stamps[warning],) * 2])
            for number, warning in enumerate(run.warnings, start=1)
            if warning in run.warning_stamps
        ),
    ]
    shown = []
    for label, color, spans in lanes:
        times = np.reshape(spans, (-1, 2))
        times = times[(times[:, 1] >= stamps[0]) & (times[:, 0] <= stamps[-1])]
        if len(times):
            shown.append(Lane(label, color, np.clip(times, stamps[0], stamps[-1]) - stamps[0]))
    return shown


def draw_lanes(axes: Axes, lanes: list[Lane], duration: float) -> None:
    for row, (_, color, spans) in enumerate(lanes):
        widths = np.maximum(spans[:, 1] - spans[:, 0], _THINNEST * duration)
        bars = list(zip(np.minimum(spans[:, 0], duration - widths), widths, strict=True))
        many = len(bars) > style.MOST_VECTOR_MARKS
        axes.broken_barh(bars, (row - 0.35, 0.7), color=color, lw=0, rasterized=many)
    axes.set_yticks(range(len(lanes)))
    axes.set_yticklabels([lane.label for lane in lanes], fontsize=8)
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
