"""One constraint, which narrows both of the sets that it ties together:

    landmark = position + R(θ)·(offset + a point of the sighting's region)

A position fix is the same with a region of no size, and so is a step of odometry. Applying a
constraint twice changes nothing, so, unlike a statistical update, it cannot count a sighting twice.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.slice_kernels import (
    BLOCK,
    backwards_function,
    forwards_function,
    moved_function,
    tightened_function,
)
from mhe_slam_ros.core.sets.sliced_set import NORMALS, SUPPORTS, PoseSet, SlicedSet
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion


class Constraints(NamedTuple):
    """A row for each sighting, all from the base at one tick."""

    ways: Array  # of `WAY`
    landmarks: Array  # the supports of a polygon that holds the landmark

    def part(self, rows: Mask) -> Constraints:
        return Constraints(self.ways[rows], self.landmarks[rows])


class Contractor:
    def __init__(self, compile: bool) -> None:
        self._moved = Vectorised(moved_function(), compile)
        self._tightened = Vectorised(tightened_function(), compile)
        self._forwards = Vectorised(forwards_function(), compile)
        self._backwards = Vectorised(backwards_function(), compile)

    def moved(self, poses: PoseSet, step: Motion) -> PoseSet:
        """Every pose that `step` can lead to."""
        if isinstance(poses, DiscSet) or step.limit_xy == inf:
            return poses.disc().moved(step)
        return SlicedSet(self._moved(poses.table, np.array(step[:5])))

    def landmark_supports(self, poses: SlicedSet, offset: Motion, regions: Array) -> Array:
        """Where each `Region` of the sensor at `offset` allows its landmark, from any pose."""
        sensor = (
            poses.table if offset is NO_MOTION else self._moved(poses.table, np.array(offset[:5]))
        )
        supports: Array = np.maximum.reduce(self._forwards.crossed(_blocks(sensor), regions), 1)
        return supports

    def misses(self, poses: PoseSet, constraints: Constraints) -> Mask:
        """Which constraints, each by itself, leave none of the poses."""
        allowed = self._allowed(SlicedSet.of(poses).resliced().table, constraints)
        return np.asarray(allowed[:, :, 0].max(axis=1) == -inf)

    def narrowed(
        self, poses: PoseSet, constraints: Constraints, outliers: int = 0
    ) -> SlicedSet | None:
        """The poses that meet all but `outliers` of the constraints; None if there are none."""
        slices = SlicedSet.of(poses).resliced().table
        allowed = self._allowed(slices, constraints)
        return self._with_supports(
            slices, _agreed(allowed, outliers) if outliers else np.minimum.reduce(allowed)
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
        return self._with_supports(table, np.minimum(table[:, SUPPORTS], supports + radius))

    def _allowed(self, slices: Array, constraints: Constraints) -> Array:
        """(constraints, slices, supports): what each leaves of each."""
        allowed = self._backwards.crossed(_blocks(slices), *constraints)
        return allowed.reshape(len(allowed), -1, len(NORMALS))[:, : len(slices)]

    def _with_supports(self, slices: Array, supports: Array) -> SlicedSet | None:
        """The slices with these polygons instead; None if all are empty."""
        table = self._tightened(slices, supports)
        table = table.compress(table[:, -1] > -inf, axis=0)
        return SlicedSet(table) if len(table) else None


def _blocks(slices: Array) -> Array:
    """The last is filled up with copies of the last slice."""
    if spare := -len(slices) % BLOCK:
        slices = slices.take(np.arange(len(slices) + spare), axis=0, mode="clip")
    return slices.reshape(len(slices) // BLOCK, -1)


def _are_open(supports: Array) -> Mask:
    """Whether no two opposite sides have crossed."""
    half = len(NORMALS) // 2
    are_open: Mask = np.logical_and.reduce(supports[..., :half] >= -supports[..., half:], -1)
    return are_open


def _agreed(allowed: Array, outliers: int) -> Array:
    """Each constraint in turn is left out. Any further outlier is granted side by side."""
    tightest = [np.full(allowed.shape[1:], inf)] * (outliers + 1)
    for each in allowed:
        for rank, so_far in enumerate(tightest):
            tightest[rank] = np.minimum(so_far, each)
            each = np.maximum(so_far, each) if rank < outliers else each
    *_, strict, lenient = tightest
    # Where even the strict polygon is open, so is each one that leaves a constraint out.
    if len(unsure := (_are_open(lenient) > _are_open(strict)).nonzero()[0]):
        without = np.where(allowed[:, unsure] <= strict[unsure], lenient[unsure], strict[unsure])
        without[~_are_open(without)] = -inf
        lenient[unsure] = np.maximum.reduce(without)
    return lenient
