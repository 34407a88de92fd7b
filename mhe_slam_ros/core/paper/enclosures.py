"""What the paper's method asks of the enclosures.

`corners` is (n, polygons, corners, 2), and NaN for a polygon that is not cut yet.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.paper.plane import Points, as_pairs, as_points
from mhe_slam_ros.core.sets import polygon


def is_bounded(corners: Array) -> Mask:
    return np.asarray(~np.isnan(corners[:, :, 0, 0]).all(axis=1))


def reach(corners: Array, points: Points) -> Array:
    """The distance from each point to the farthest corner of any polygon; `inf` with none."""
    return np.fmin(np.fmax.reduce(polygon.reach(as_pairs(points), corners), axis=1), np.inf)


def clearance(corners: Array, origins: Points, directions: Points) -> Array:
    """A distance from each origin that no polygon comes within, measured along a unit vector."""
    along = _offsets(corners, origins) @ as_pairs(directions)[:, :, None]
    return np.fmax(np.fmin.reduce(along[:, :, 0], axis=1), 0.0)


def projected(corners: Array, points: Points) -> Points:
    """Each point moved into its polygons in turn, which takes it no farther from the truth."""
    shifts = polygon.shifts_into(as_pairs(points), corners)
    if not shifts.any():
        return points
    points = points + as_points(shifts[:, 0])
    for turn in range(1, corners.shape[1]):
        points = points + as_points(
            polygon.shifts_into(as_pairs(points), corners[:, turn, None])[:, 0]
        )
    return points


def scatter(corners: Array, points: Points) -> Array:
    """The second moment of the corners about each point, as the covariance of a mere guess."""
    offsets = _offsets(corners, points)
    counts, offsets = np.isfinite(offsets[:, :, 0]).sum(axis=1), np.nan_to_num(offsets)
    return offsets.transpose(0, 2, 1) @ offsets / np.maximum(counts, 1)[:, None, None]


def _offsets(corners: Array, points: Points) -> Array:
    return corners.reshape(len(points), -1, 2) - as_pairs(points)[:, None]
