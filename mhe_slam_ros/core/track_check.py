"""Notices a heading sensor that is turned away from the frame of the position fixes.

An IMU whose zero is north, or is wherever it was switched on, breaks the heading limit at every
tick. Loose drift limits can absorb that without one miss, but the robot then seems to travel
sideways, always to the same side.
"""

from __future__ import annotations

from math import atan2, hypot

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import between
from mhe_slam_ros.core.measurements import Pose

_MOST_VEER = 0.35  # rad
_STRETCHES = 10  # that the verdict rests on
_STRETCH_IN_SIGMAS = 5.0  # of a position fix


class TrackCheck:
    def __init__(self, config: Config) -> None:
        self._stretch = max(1.0, _STRETCH_IN_SIGMAS * config.pose.sigma_xy)
        # Odometry that veers to one side makes some such angle too, but only so much.
        self._limit = config.limit("pose.limit_theta") + _MOST_VEER
        self._start: tuple[Pose, Pose] | None = None
        self._angles: list[float] = []
        self.offset = 0.0  # from the heading to the travel, while steadily past the limit

    def update(self, estimate: Pose, odometry: Pose) -> None:
        if self._start is None:
            self._start = (estimate, odometry)
        before = self._start[1]
        if hypot(odometry[0] - before[0], odometry[1] - before[1]) < self._stretch:
            return
        x, y, _ = between(before, odometry)
        went_x, went_y, _ = between(self._start[0], estimate)
        self._start = (estimate, odometry)
        self._angles = self._angles[1 - _STRETCHES :]
        self._angles.append(atan2(x * went_y - y * went_x, x * went_x + y * went_y))

        # All but the two mildest stretches must agree.
        ordered = sorted(self._angles)
        is_off = len(ordered) == _STRETCHES and max(ordered[2], -ordered[-3]) > self._limit
        self.offset = ordered[_STRETCHES // 2] if is_off else 0.0
