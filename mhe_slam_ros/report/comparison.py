"""What the figures draw a run against, and in which frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report.run import Run, Truth, matches_by_place
from mhe_slam_ros.report.score import NO_FIT, Fit, Places, best_fit, start_fit


@dataclass(frozen=True)
class Comparison:
    """The truth or, where there is none, the reference."""

    trajectory: Array | None
    places: Places
    is_true_path: bool
    is_true_map: bool
    fit: Fit
    in_frame_of_bounds: bool  # only then can an error be held against a bound

    @property
    def checks_path(self) -> bool:
        return self.is_true_path and self.in_frame_of_bounds

    @property
    def checks_map(self) -> bool:
        return self.is_true_map and self.in_frame_of_bounds


def places_by_id(run: Run, trajectory: Array | None, places: Places) -> tuple[Places, float | None]:
    """Under the run's own IDs; and the radius of the pairing, if that had to go by place."""
    if not (places and matches_by_place(run.config)):
        return places, None
    from mhe_slam_ros.report.pairing import pair_by_place  # scipy is slow to import

    return pair_by_place(run, trajectory, places)


def compare(run: Run, truth: Truth) -> Comparison:
    """In the frame in which the bounds hold, if that is known; else after a rigid fit."""
    is_true_path = truth.trajectory is not None
    trajectory = truth.trajectory if is_true_path else truth.reference_trajectory
    places, _ = places_by_id(run, trajectory, truth.landmarks or truth.reference)
    fit: Fit | None = NO_FIT
    if run.stays_in_earlier_frame:
        fit = None
    elif not run.absolute:
        has_bounds = np.isfinite(run.ticks["bound_xy"]).any()
        fit = start_fit(run.ticks, truth.trajectory, run.has_heading) if has_bounds else None
    drawn = fit or best_fit(run.ticks, run.landmarks, trajectory, places)[0]
    return Comparison(trajectory, places, is_true_path, bool(truth.landmarks), drawn, bool(fit))
