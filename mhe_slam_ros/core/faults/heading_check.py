"""Notices a heading sensor that is turned away from the frame of the position fixes.

An IMU whose zero is north, or is wherever it was switched on, breaks the heading limit at every
tick. Loose drift limits can absorb that without one miss, but the robot then seems to travel
sideways, always to the same side.
"""

from __future__ import annotations

from math import atan2, hypot

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Pose, between

_STRETCHES = 10  # that the verdict rests on


class HeadingCheck:
    def __init__(self, config: Config, notices: Notices) -> None:
        self._notices = notices
        self._stretch = max(1.0, CONSTANTS.gate_sigmas * config.pose.sigma_xy)
        # Odometry that veers to one side makes some such angle too, but only so much.
        self._limit = config.limit("pose.limit_theta") + CONSTANTS.most_veer
        self._start: tuple[Pose, Pose] | None = None
        self._angles: list[float] = []
        self.offset = 0.0  # from the heading to the travel, while steadily past the limit

    def update(self, stamp: float, estimate: Pose, odometry: Pose) -> None:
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
        if is_off:
            self._notices.warn(
                "heading",
                f"by t = {stamp:.1f}, the robot kept travelling {self.offset:+.2f} rad off its "
                "measured heading, so the heading has no bound while that lasts. Check the heading "
                "sensor's mount and 'heading.offset'",
            )
