"""One constraint, which narrows both of the sets that it ties together:

    landmark = position + R(θ)·(offset + a point of the sighting's region)

A position fix is the same with a region of no size, and so is a step of odometry. Applying a
constraint twice changes nothing, so, unlike a statistical update, it cannot count a sighting twice.
"""

from __future__ import annotations

from math import inf, pi
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.sets.disc_set import ROUNDING, DiscSet
from mhe_slam_ros.core.sets.slice_kernels import (
    backwards_function,
    forwards_function,
    tightened_function,
)
from mhe_slam_ros.core.sets.sliced_set import NORMALS, PoseSet, SlicedSet
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion

NO_REGION = (0.0,) * 5


class Constraints(NamedTuple):
    """A row for each sighting, all from the base at one tick."""

    ways: Array  # of `WAY`
    landmarks: Array  # the supports of a polygon that holds the landmark

    def part(self, rows: Mask) -> Constraints:
        return Constraints(self.ways[rows], self.landmarks[rows])


def ways_of(offset: Motion, regions: Array) -> Array:
    ways = np.empty((len(regions), 10))
    ways[:, :5], ways[:, 5:] = offset[:5], regions
    return ways


class Contractor:
    def __init__(self, compile: bool) -> None:
        self._tightened = Vectorised(tightened_function(), compile)
        self._forwards = Vectorised(forwards_function(), compile)
        self._backwards = Vectorised(backwards_function(), compile)

    def moved(self, poses: PoseSet, step: Motion) -> PoseSet:
        """Every pose that `step` can lead to."""
        if isinstance(poses, DiscSet) or step.limit_xy == inf:
            return poses.disc().moved(step)
        table = np.empty_like(poses.table)
        table[:, 0], table[:, 1] = (
            poses.thetas + step.theta,
            np.minimum(poses.spreads + (step.limit_theta + ROUNDING), pi),
        )
        table[:, 2:] = self._forwards(poses.table, np.array(step[:5] + NO_REGION))
        return SlicedSet(table)

    def landmark_supports(self, poses: SlicedSet, ways: Array) -> Array:
        """Where each sighting allows its landmark, from any of the poses."""
        return self._forwards.crossed(poses.table, ways).max(axis=1)

    def misses(self, poses: PoseSet, constraints: Constraints) -> Mask:
        """Which constraints, each by itself, leave none of the poses."""
        allowed = self._backwards.crossed(SlicedSet.of(poses).resliced().table, *constraints)
        return np.asarray(allowed[:, :, 0].max(axis=1) == -inf)

    def narrowed(
        self, poses: PoseSet, constraints: Constraints, outliers: int = 0
    ) -> SlicedSet | None:
        """The poses that meet all but `outliers` of the constraints; None if there are none."""
        slices = SlicedSet.of(poses).resliced().table
        allowed = self._backwards.crossed(slices, *constraints)
        return self._with_supports(
            slices, _agreed(allowed, outliers) if outliers else allowed.min(axis=0)
        )

    def near(self, poses: PoseSet, other: PoseSet, radius: float, spread: float) -> PoseSet | None:
        """The part of `poses` within `radius` and `spread` of `other`, as the same kind of set."""
        if isinstance(poses, DiscSet):
            disc = other.disc()
            turned = poses.with_heading(disc.theta, disc.spread + spread)
            return turned and turned.with_position(disc.x, disc.y, disc.radius + radius, NO_MOTION)
        poses = poses.resliced()
        kept, supports = SlicedSet.of(other).covering(poses.thetas, poses.spreads[:, None] + spread)
        table = poses.table[kept]
        return self._with_supports(table, np.minimum(table[:, 2:], supports + radius))

    def _with_supports(self, slices: Array, supports: Array) -> SlicedSet | None:
        """The slices with these polygons instead; None if all are empty."""
        table = slices.copy()
        table[:, 2:] = self._tightened(supports)
        table = table[table[:, 2] > -inf]
        return SlicedSet(table) if len(table) else None


def _agreed(allowed: Array, outliers: int) -> Array:
    """Each constraint in turn is left out. Any further outlier is granted side by side."""
    allowed = np.ascontiguousarray(allowed.transpose(0, 2, 1))  # long rows are numpy's fastest
    tightest = np.full((outliers + 1, *allowed.shape[1:]), inf)
    for each in allowed:
        for rank in range(outliers, 0, -1):
            np.minimum(tightest[rank], np.maximum(tightest[rank - 1], each), out=tightest[rank])
        np.minimum(tightest[0], each, out=tightest[0])
    without, half = np.where(allowed <= tightest[-2], tightest[-1], tightest[-2]), len(NORMALS) // 2
    with np.errstate(invalid="ignore"):
        is_open = (without[:, :half] + without[:, half:]).min(axis=1, keepdims=True) >= 0
    return np.asarray(np.where(is_open, without, -inf).max(axis=0).T)
