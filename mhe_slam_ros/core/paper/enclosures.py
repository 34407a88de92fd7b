"""What the paper's method asks of the enclosures.

`corners` is (n, polygons, corners, 2), and NaN for a polygon that is not cut yet.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import largest, smallest
from mhe_slam_ros.core.paper.plane import Points, as_pairs, as_points
from mhe_slam_ros.core.sets import polygon


def is_bounded(corners: Array) -> Mask:
    return np.asarray(~np.isnan(corners[:, :, 0, 0]).all(axis=1))


class Extents:
    """How far the polygons lie from a point. There is one of those for each row of `corners`."""

    def __init__(self, config: Config) -> None:
        count = polygon.SIDES * (config.landmarks.outliers + 1)
        self._kernel = Vectorised(_extents_function(count), config.compile)

    def reach(self, corners: Array, points: Points) -> Array:
        """The distance to the farthest corner of any polygon; `inf` with none."""
        return self._of(corners, points, points)[:, 0]

    def clearance(self, corners: Array, origins: Points, directions: Points) -> Array:
        """A distance that no polygon comes within, measured along a unit vector."""
        return self._of(corners, origins, directions)[:, 1]

    def _of(self, corners: Array, points: Points, directions: Points) -> Array:
        flat = corners.reshape(len(points), -1)
        return self._kernel(flat, as_pairs(points), as_pairs(directions))


@lru_cache
def _extents_function(count: int) -> ca.Function:
    """`fmin` and `fmax` pass over a NaN."""
    corners, point, direction = ca.SX.sym("c", 2, count), ca.SX.sym("p", 2), ca.SX.sym("d", 2)
    offsets = corners - point
    reach = ca.fmin(ca.sqrt(largest(ca.sum1(offsets**2).T)), ca.inf)
    clearance = ca.fmax(smallest(offsets.T @ direction), 0)
    return ca.Function("extents", [corners, point, direction], [ca.vertcat(reach, clearance)])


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
    offsets = corners.reshape(len(points), -1, 2) - as_pairs(points)[:, None]
    is_cut = np.isfinite(offsets)
    counts, offsets = is_cut[:, :, 0].sum(axis=1), np.where(is_cut, offsets, 0.0)
    return offsets.transpose(0, 2, 1) @ offsets / np.maximum(counts, 1)[:, None, None]
