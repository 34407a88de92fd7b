"""Error figures: an estimate against the truth. Nothing is forgiven: error > bound is broken."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.report.run import Columns, Run, Truth

MAX_TRUTH_GAP = 0.25  # seconds across which the true pose is interpolated
_SAME_STAMP = 1e-6
_TICKS_AT_ONCE = 8192

Places = Mapping[LandmarkId, tuple[float, float]]
Figures = dict[str, Any]


@dataclass(frozen=True)
class Fit:
    """A rigid motion from the estimate's frame to the truth's."""

    angle: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)

    def apply(self, points: Array) -> Array:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return points @ np.array([[cos, sin], [-sin, cos]]) + self.shift

    def inverse(self) -> Fit:
        x, y = Fit(-self.angle).apply(-np.array(self.shift))
        return Fit(-self.angle, (x, y))


NO_FIT = Fit()


def score(
    ticks: Columns | None,
    landmarks: Landmarks,
    true_trajectory: Array | None = None,
    true_landmarks: Places | None = None,
    *,
    align: bool = False,
) -> Figures:
    """Every error figure that the given truth allows, by its key in summary.json.

    `ticks` needs `t`, `x`, `y`, `theta`, `bound_xy`, `bound_theta` and `theory_bound`. With
    `align`, errors are taken after a rigid fit. Bounds are always checked without it.
    """
    fit, fitted = NO_FIT, None
    if align:
        fit, fitted = best_fit(ticks, landmarks, true_trajectory, true_landmarks)
    figures: Figures = {}
    if ticks is not None and true_trajectory is not None:
        figures |= _score_poses(ticks, true_trajectory, fit)
    if true_landmarks:
        figures |= _score_map(landmarks, true_landmarks, fit)
    return figures | {"rigid_fit": fitted} if figures else {}


def best_fit(
    ticks: Columns | None,
    landmarks: Landmarks,
    true_trajectory: Array | None,
    true_landmarks: Places | None,
) -> tuple[Fit, str | None]:
    """The fit of the `map`, or with under two landmarks of the `trajectory`; and which it is."""
    true = true_positions(landmarks, true_landmarks or {})
    known = np.isfinite(true[:, 0])
    if known.sum() >= 2:
        return rigid_fit(landmarks.positions[known], true[known]), "map"
    if ticks is not None and true_trajectory is not None:
        true = truth_at(ticks["t"], true_trajectory)[:, :2]
        known = np.isfinite(true[:, 0])
        if known.sum() >= 2:
            path = np.column_stack([ticks["x"], ticks["y"]])
            return rigid_fit(path[known], true[known]), "trajectory"
    return NO_FIT, None


def fit_of(run: Run, truth: Truth) -> Fit:
    """From the run's frame to that of its truth, or else of its reference."""
    if run.absolute:
        return NO_FIT
    known = truth.landmarks or truth.reference
    return best_fit(run.ticks, run.landmarks, truth.trajectory, known)[0]


def rigid_fit(points: Array, targets: Array) -> Fit:
    """The rotation and shift that bring `points` nearest to `targets`, in least squares."""
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    moments = (points - centre).T @ (targets - target_centre)
    angle = math.atan2(moments[0, 1] - moments[1, 0], moments[0, 0] + moments[1, 1])
    x, y = target_centre - Fit(angle).apply(centre)
    return Fit(angle, (x, y))


def truth_at(stamps: Array, trajectory: Array) -> Array:
    """The true x, y, theta at each stamp; NaN outside the truth and in its longer gaps."""
    if not len(trajectory):
        return np.full((len(stamps), 3), np.nan)
    following = np.searchsorted(trajectory[:, 0], stamps)
    before = trajectory[np.maximum(following - 1, 0)]
    after = trajectory[np.minimum(following, len(trajectory) - 1)]

    gap = after[:, 0] - before[:, 0]
    step = after[:, 1:] - before[:, 1:]
    step[:, 2] = _wrap(step[:, 2])
    share = (stamps - before[:, 0]) / np.where(gap > 0, gap, np.inf)
    poses: Array = before[:, 1:] + share[:, None] * step
    poses[(gap <= 0) | (gap > MAX_TRUTH_GAP + _SAME_STAMP)] = np.nan
    for row in (before, after):
        hit = np.abs(stamps - row[:, 0]) <= _SAME_STAMP
        poses[hit] = row[hit, 1:]
    return poses


def pose_errors(ticks: Columns, true_trajectory: Array, fit: Fit = NO_FIT) -> tuple[Array, Array]:
    """The position error and the heading error of each tick; NaN where there is no truth."""
    stamps, x, y, theta = (ticks[name] for name in ("t", "x", "y", "theta"))
    position, heading = np.empty(len(stamps)), np.empty(len(stamps))
    for start in range(0, len(stamps), _TICKS_AT_ONCE):
        part = slice(start, start + _TICKS_AT_ONCE)
        true = truth_at(stamps[part], true_trajectory)
        offset = fit.apply(np.column_stack([x[part], y[part]])) - true[:, :2]
        position[part] = np.hypot(*offset.T)
        heading[part] = np.abs(_wrap(theta[part] + fit.angle - true[:, 2]))
    return position, heading


def true_positions(landmarks: Landmarks, true_landmarks: Places) -> Array:
    """The truth of each landmark that the run placed; NaN for the others, and for anchors."""
    unknown = (math.nan, math.nan)
    true = np.array([true_landmarks.get(id, unknown) for id in landmarks.ids], float).reshape(-1, 2)
    true[~_placed(landmarks)] = np.nan
    return true


def map_errors(landmarks: Landmarks, true_landmarks: Places, fit: Fit = NO_FIT) -> Array:
    """The error of each landmark; NaN where it is not scored."""
    offset = fit.apply(landmarks.positions) - true_positions(landmarks, true_landmarks)
    errors: Array = np.hypot(*offset.T)
    return errors


def median(values: Array) -> float | None:
    """None if there are no values. A bound that does not exist counts, as `inf`."""
    return float(np.median(values)) if len(values) else None


def _score_poses(ticks: Columns, true_trajectory: Array, fit: Fit) -> Figures:
    position, heading = pose_errors(ticks, true_trajectory)
    broken = {
        "pose_bounds_broken": _count(position > ticks["bound_xy"]),
        "heading_bounds_broken": _count(heading > ticks["bound_theta"]),
        "pose_theory_bounds_broken": _count(position > ticks["theory_bound"]),
    }
    if fit != NO_FIT:
        position, heading = pose_errors(ticks, true_trajectory, fit)
    return {
        "ticks_scored": _count(np.isfinite(position)),
        "pose_rmse": _rms(position),
        "pose_error_max": _largest(position),
        "heading_rmse": _rms(heading),
        **broken,
    }


def _score_map(landmarks: Landmarks, true_landmarks: Places, fit: Fit) -> Figures:
    unfitted = map_errors(landmarks, true_landmarks)
    errors = map_errors(landmarks, true_landmarks, fit)
    anchors = {landmarks.ids[index] for index in np.flatnonzero(landmarks.status == "anchor")}
    return {
        "landmarks_true": len(true_landmarks.keys() - anchors),
        "landmarks_scored": _count(np.isfinite(errors)),
        "landmarks_without_truth": _count(_placed(landmarks) & np.isnan(errors)),
        "map_rmse": _rms(errors),
        "map_error_max": _largest(errors),
        "map_bounds_broken": _count(unfitted > landmarks.bounds),
        "map_theory_bounds_broken": _count(unfitted > landmarks.theory_bounds),
    }


def _placed(landmarks: Landmarks) -> NDArray[np.bool_]:
    """Mapped, or in conflict: a withdrawn bound does not excuse the position."""
    estimated = np.isin(landmarks.status, ("mapped", "conflict"))
    placed: NDArray[np.bool_] = estimated & np.isfinite(landmarks.positions).all(axis=1)
    return placed


def _wrap(angles: Array) -> Array:
    wrapped: Array = angles - 2 * np.pi * np.round(angles / (2 * np.pi))
    return wrapped


def _count(mask: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(mask))


def _rms(errors: Array) -> float | None:
    return math.sqrt(np.nanmean(errors**2)) if np.isfinite(errors).any() else None


def _largest(errors: Array) -> float | None:
    return float(np.nanmax(errors)) if np.isfinite(errors).any() else None
