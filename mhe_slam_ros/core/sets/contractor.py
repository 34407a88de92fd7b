"""One constraint, which narrows both of the sets that it ties together:

    landmark = position + R(θ)·(offset + a point of the sighting's region)

A position fix is the same with a region of no size, and so is a step of odometry. Applying a
constraint twice changes nothing, so, unlike a statistical update, it cannot count a sighting twice.
"""

from __future__ import annotations

from math import inf

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Single, Vectorised
from mhe_slam_ros.core.models.drift import Drift
from mhe_slam_ros.core.sets import set_kernels
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.sliced_set import PoseSet, SlicedSet
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion


class Contractor:
    def __init__(self, config: Config) -> None:
        self._sliced = Single(set_kernels.sliced_function(), config.compile)
        self._moved = Single(set_kernels.moved_function(), config.compile, meets_nan=False)
        backwards = set_kernels.backwards_function(config.landmarks.outliers)
        self._backwards = Single(backwards, config.compile, meets_nan=False)
        # Only a steady path needs this one, so no other robot waits for it to compile.
        is_needed = Drift(config).has_steady_path
        self._near = Single(set_kernels.near_function(), config.compile and is_needed)
        forwards = set_kernels.forwards_function()
        self._forwards = Vectorised(forwards, config.compile, shared=1, meets_nan=False)

    def sliced(self, poses: PoseSet) -> SlicedSet:
        return poses if isinstance(poses, SlicedSet) else SlicedSet(self._sliced(poses))

    def moved(self, poses: PoseSet, step: Motion) -> PoseSet:
        """Every pose that `step` can lead to."""
        if isinstance(poses, DiscSet) or step.limit_xy == inf:
            return poses.disc().moved(step)
        return SlicedSet(self._moved(poses.row, step[:5]))

    def landmark_supports(self, poses: SlicedSet, offset: Motion, regions: Array) -> Array:
        """Where each `Region` of the sensor at `offset` allows its landmark, from any pose."""
        sensor = poses.row if offset is NO_MOTION else self._moved(poses.row, offset[:5])
        return self._forwards(regions, sensor)

    def narrowed(
        self, poses: PoseSet, constraints: Array, is_lenient: bool = False
    ) -> SlicedSet | None:
        """The poses that meet every row of `CONSTRAINT`, or else all but `landmarks.outliers`."""
        how = (len(constraints), is_lenient)
        return _unless_empty(self._backwards(self.sliced(poses).row, constraints.ravel(), how))

    def near(self, poses: PoseSet, other: PoseSet, radius: float, spread: float) -> PoseSet | None:
        """The part of `poses` within `radius` and `spread` of `other`, as the same kind of set."""
        if isinstance(poses, DiscSet):
            disc = other.disc()
            turned = poses.with_heading(disc.theta, disc.spread + spread)
            return turned and turned.with_position(disc.x, disc.y, disc.radius + radius, NO_MOTION)
        return _unless_empty(self._near(poses.row, self.sliced(other).row, (radius, spread)))


def _unless_empty(row: Array) -> SlicedSet | None:
    poses = SlicedSet(row)
    return poses if poses.disc().radius >= 0 else None
