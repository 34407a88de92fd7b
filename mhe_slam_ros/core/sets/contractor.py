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
from mhe_slam_ros.core.sets.slice_kernels import backwards_function, forwards_function
from mhe_slam_ros.core.sets.sliced_set import PoseSet, SlicedSet, are_open
from mhe_slam_ros.core.window.motion import Motion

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
        return _for_each_slice(self._forwards, poses, ways).max(axis=1)

    def misses(self, poses: PoseSet, constraints: Constraints) -> Mask:
        """Which constraints, each by itself, leave none of the poses."""
        allowed = _for_each_slice(self._backwards, SlicedSet.of(poses).resliced(), *constraints)
        return ~np.any(are_open(allowed), axis=1)

    def narrowed(
        self, poses: PoseSet, constraints: Constraints, outliers: int = 0
    ) -> SlicedSet | None:
        """The poses that meet all but `outliers` of the constraints; None if there are none."""
        sliced = SlicedSet.of(poses).resliced()
        allowed = _for_each_slice(self._backwards, sliced, *constraints)
        if not outliers:
            return sliced.with_supports(allowed.min(axis=0))
        # Each sighting in turn is left out. Any further outlier is granted side by side.
        allowed[~are_open(allowed)] = -inf
        tighter, looser = np.sort(allowed, axis=0)[outliers - 1 : outliers + 1]
        without = np.where(allowed <= tighter, looser, tighter)
        without[~are_open(without)] = -inf
        return sliced.with_supports(without.max(axis=0))


def _for_each_slice(kernel: Vectorised, poses: SlicedSet, *tables: Array) -> Array:
    """(rows of the tables, slices, sides)"""
    count, slices = len(tables[0]), len(poses.table)
    if count == 1:
        return kernel(poses.table, *(table[0] for table in tables))[None]
    rows = (table.repeat(slices, axis=0) for table in tables)
    return kernel(np.concatenate([poses.table] * count), *rows).reshape(count, slices, -1)
