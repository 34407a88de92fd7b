"""Error figures: an estimate against the truth. Nothing is forgiven: error > bound is broken.

So is a NaN. The error of an estimate that is NaN is `inf`, and NaN stands only for a lack of truth.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.geometry import IDENTITY, aligning, between, compose, wrap_all
from mhe_slam_ros.core.measurements import Array, LandmarkId, Pose
from mhe_slam_ros.report.run import SAME_STAMP, Columns

MAX_TRUTH_GAP = 0.25  # seconds across which the true pose is interpolated
_TICKS_AT_ONCE = 8192

Places = Mapping[LandmarkId, tuple[float, float]]
Figures = dict[str, Any]


@dataclass(frozen=True)
class Fit:
    """A rigid motion from the estimate's frame to the truth's."""

    truth_T_estimate: Pose = IDENTITY

    @property
    def angle(self) -> float:
        return self.truth_T_estimate[2]

    def apply(self, points: Array) -> Array:
        """Move one point, or a row for each."""
        x, y, _ = compose(self.truth_T_estimate, (*points.T, 0.0))
        return np.stack([x, y], axis=-1)

    def inverse(self) -> Fit:
        return Fit(between(self.truth_T_estimate, IDENTITY))


NO_FIT = Fit()


def score(
    ticks: Columns | None,
    landmarks: Landmarks,
    true_trajectory: Array | None = None,
    true_landmarks: Places | None = None,
    *,
    align: bool = False,
    has_heading: bool = False,
    unlocated: int = 0,
    in_earlier_frame: int = 0,
) -> Figures:
    """Every error figure that the given truth allows, by its key in summary.json.

    `ticks` needs `t`, `x`, `y`, `theta`, `bound_xy`, `bound_theta` and `theory_bound`. The
    first `unlocated` ticks are left out of the errors, though not out of the check of the bounds.

    `align` is for a run with no absolute position. Its errors are taken after a rigid fit. Its
    bounds hold in the frame of its start pose, so they are checked there, or not at all. The first
    tick is left out: it defines that frame, and so has no error but for rounding.

    The first `in_earlier_frame` ticks are in the frame of another run's start pose, and their
    bounds are not checked. If that is all of them, neither are the map's.
    """
    fit, fitted = NO_FIT, None
    frame: Fit | None = NO_FIT
    if align:
        fit, fitted = best_fit(ticks, landmarks, true_trajectory, true_landmarks)
        frame = start_fit(ticks, true_trajectory, has_heading)
    if ticks is not None and 0 < len(ticks["t"]) <= in_earlier_frame:
        frame = None
    figures: Figures = {}
    if ticks is not None and true_trajectory is not None:
        figures |= _score_poses(ticks, true_trajectory, fit, unlocated)
        first = max(in_earlier_frame, align)
        figures |= _check_poses(ticks, true_trajectory, frame, has_heading, first)
    if true_landmarks:
        figures |= _score_map(landmarks, true_landmarks, fit, frame)
    frame_name = frame and ("start" if align else "map")
    return figures | {"rigid_fit": fitted, "bounds_frame": frame_name} if figures else {}


def start_fit(
    ticks: Columns | None, true_trajectory: Array | None, has_heading: bool = False
) -> Fit | None:
    """What puts the first estimated pose on the first true one; None if that is not known.

    A run with a heading sensor has the world's axes, and is only shifted.
    """
    if ticks is None or true_trajectory is None or not len(stamps := ticks["t"]):
        return None
    x, y, theta = (float(ticks[name][0]) for name in ("x", "y", "theta"))
    true_x, true_y, true_theta = truth_at(stamps[:1], true_trajectory)[0].tolist()
    true_start = (true_x, true_y, theta if has_heading else true_theta)
    return None if math.isnan(sum(true_start)) else Fit(aligning(true_start, (x, y, theta)))


def best_fit(
    ticks: Columns | None,
    landmarks: Landmarks,
    true_trajectory: Array | None,
    true_landmarks: Places | None,
) -> tuple[Fit, str | None]:
    """The fit of the `map`, or with under two landmarks of the `trajectory`; and which it is."""
    true = true_positions(landmarks, true_landmarks or {})
    known = np.isfinite(true + landmarks.positions).all(axis=1)
    if known.sum() >= 2:
        return rigid_fit(landmarks.positions[known], true[known]), "map"
    if ticks is not None and true_trajectory is not None:
        true = truth_at(ticks["t"], true_trajectory)[:, :2]
        path = np.column_stack([ticks["x"], ticks["y"]])
        known = np.isfinite(true + path).all(axis=1)
        if known.sum() >= 2:
            return rigid_fit(path[known], true[known]), "trajectory"
    return NO_FIT, None


def rigid_fit(points: Array, targets: Array) -> Fit:
    """The rotation and shift that bring `points` nearest to `targets`, in least squares."""
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    moments = (points - centre).T @ (targets - target_centre)
    angle = math.atan2(moments[0, 1] - moments[1, 0], moments[0, 0] + moments[1, 1])
    return Fit(aligning((*target_centre, angle), (*centre, 0.0)))


def truth_at(stamps: Array, trajectory: Array) -> Array:
    """The true x, y, theta at each stamp; NaN outside the truth and in its longer gaps."""
    if not len(trajectory):
        return np.full((len(stamps), 3), np.nan)
    following = np.searchsorted(trajectory[:, 0], stamps)
    before = trajectory[np.maximum(following - 1, 0)]
    after = trajectory[np.minimum(following, len(trajectory) - 1)]

    gap = after[:, 0] - before[:, 0]
    step = after[:, 1:] - before[:, 1:]
    step[:, 2] = wrap_all(step[:, 2])
    share = (stamps - before[:, 0]) / np.where(gap > 0, gap, np.inf)
    poses: Array = before[:, 1:] + share[:, None] * step
    poses[(gap <= 0) | (gap > MAX_TRUTH_GAP + SAME_STAMP)] = np.nan
    for row in (before, after):
        hit = np.abs(stamps - row[:, 0]) <= SAME_STAMP
        poses[hit] = row[hit, 1:]
    return poses


def pose_errors(
    ticks: Columns, true_trajectory: Array, fit: Fit = NO_FIT, unlocated: int = 0
) -> tuple[Array, Array]:
    """The position error and the heading error of each tick; NaN where there is no truth."""
    stamps, x, y, theta = (ticks[name] for name in ("t", "x", "y", "theta"))
    position, heading = np.full((2, len(stamps)), np.nan)
    for start in range(unlocated, len(stamps), _TICKS_AT_ONCE):
        part = slice(start, start + _TICKS_AT_ONCE)
        true = truth_at(stamps[part], true_trajectory)
        offset = fit.apply(np.column_stack([x[part], y[part]])) - true[:, :2]
        position[part] = _or_inf(np.hypot(*offset.T), true[:, 0])
        turn = wrap_all(theta[part] + fit.angle - true[:, 2])
        heading[part] = _or_inf(np.abs(turn), true[:, 2])
    return position, heading


def true_positions(landmarks: Landmarks, true_landmarks: Places) -> Array:
    """The truth of each landmark that the run placed; NaN for the others, and for anchors."""
    unknown = (math.nan, math.nan)
    true = np.array([true_landmarks.get(id, unknown) for id in landmarks.ids], float).reshape(-1, 2)
    true[~_placed(landmarks)] = np.nan
    return true


def map_errors(landmarks: Landmarks, true_landmarks: Places, fit: Fit = NO_FIT) -> Array:
    """The error of each landmark; NaN where it is not scored."""
    true = true_positions(landmarks, true_landmarks)
    return _or_inf(np.hypot(*(fit.apply(landmarks.positions) - true).T), true[:, 0])


def median(values: Array) -> float | None:
    """None if there are no values. A bound that does not exist counts, as `inf`."""
    return float(np.median(values)) if len(values) else None


def rms(values: Array) -> float:
    """The root of the mean square; NaN if there are no values, or if one is NaN."""
    return math.sqrt(np.mean(np.square(values))) if len(values) else math.nan


def _score_poses(ticks: Columns, true_trajectory: Array, fit: Fit, unlocated: int) -> Figures:
    position, heading = pose_errors(ticks, true_trajectory, fit, unlocated)
    return {
        "ticks_scored": _count(~np.isnan(position)),
        "pose_rmse": _of_scored(rms, position),
        "pose_error_max": _of_scored(np.max, position),
        "heading_rmse": _of_scored(rms, heading),
    }


def _check_poses(
    ticks: Columns, true_trajectory: Array, frame: Fit | None, has_heading: bool, first: int
) -> Figures:
    position, heading = pose_errors(ticks, true_trajectory, frame or NO_FIT, first)
    if frame is None:
        position[:] = np.nan
        heading[:] = heading if has_heading else np.nan
    return {
        **_check("pose", position, ticks["bound_xy"]),
        **_check("heading", heading, ticks["bound_theta"]),
        **_check("pose_theory", position, ticks["theory_bound"]),
    }


def _check(name: str, errors: Array, bounds: Array) -> Figures:
    has_truth = ~np.isnan(errors)
    is_broken = has_truth & (np.isinf(errors) | ~(errors <= bounds))
    return {
        f"{name}_bounds_broken": _count(is_broken),
        f"{name}_bounds_checked": _count(is_broken | (has_truth & np.isfinite(bounds))),
    }


def _score_map(
    landmarks: Landmarks, true_landmarks: Places, fit: Fit, frame: Fit | None
) -> Figures:
    checked = map_errors(landmarks, true_landmarks if frame else {}, frame or NO_FIT)
    errors = map_errors(landmarks, true_landmarks, fit)
    anchors = {landmarks.ids[index] for index in np.flatnonzero(landmarks.status == "anchor")}
    return {
        "landmarks_true": len(true_landmarks.keys() - anchors),
        "landmarks_scored": _count(~np.isnan(errors)),
        "landmarks_without_truth": _count(_placed(landmarks) & np.isnan(errors)),
        "map_rmse": _of_scored(rms, errors),
        "map_error_max": _of_scored(np.max, errors),
        **_check("map", checked, landmarks.bounds),
        **_check("map_theory", checked, landmarks.theory_bounds),
    }


def _placed(landmarks: Landmarks) -> NDArray[np.bool_]:
    """Mapped, or in conflict: a withdrawn bound does not excuse the position."""
    in_conflict = (landmarks.status == "conflict") & np.isfinite(landmarks.positions).all(axis=1)
    placed: NDArray[np.bool_] = (landmarks.status == "mapped") | in_conflict
    return placed


def _or_inf(errors: Array, true: Array) -> Array:
    return np.where(np.isnan(errors) & ~np.isnan(true), np.inf, errors)


def _count(mask: NDArray[np.bool_]) -> int:
    return int(np.count_nonzero(mask))


def _of_scored(figure: Callable[[Array], Any], errors: Array) -> float | None:
    scored = errors[~np.isnan(errors)]
    return float(figure(scored)) if len(scored) else None
