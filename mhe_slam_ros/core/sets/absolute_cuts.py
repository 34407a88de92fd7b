"""What a fix or an anchor sighting cuts from a set of poses."""

from __future__ import annotations

import math
from math import inf

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.models.sensor import LIMITS, VOUCHES
from mhe_slam_ros.core.sets.contractor import NO_REGION, Constraints, Contractor
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.sliced_set import NORMALS, PoseSet, SlicedSet
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting


class AbsoluteCuts:
    """A disc serves while the heading is measured. Slices, which cost more, take over if not."""

    def __init__(self, config: Config, contractor: Contractor) -> None:
        self._contractor = contractor
        limits = (each.limit("pose.limit_theta") for each in config.pose_sensors.values())
        self._measured_spread = max(CONSTANTS.found_sigma_theta, 2 * max(limits))

    def cut(self, poses: PoseSet, reading: Absolute, leniency: float = 1.0) -> PoseSet | None:
        """The part of `poses` that allows `reading`, with its limits times `leniency`."""
        offset = reading.offset
        if offset.limit_xy == inf:
            return poses
        if isinstance(reading, AnchorSighting):
            if reading.bound == inf or not reading.row[VOUCHES]:
                return poses
            sensor, limits = reading.sensor, [leniency * limit for limit in reading.row[LIMITS]]
            region = sensor.model.region(reading.row, limits, sensor.reach, math)
            return self._sliced_cut(poses, reading, region, reading.bound)
        has_heading = reading.heading is not None and reading.limit_theta < math.pi
        if reading.heading is not None and has_heading:
            spread = leniency * reading.limit_theta + offset.limit_theta
            turned = poses.disc().with_heading(reading.heading - offset.theta, spread)
            if turned is None:
                return None
            poses = turned
        if reading.position is None:
            return poses
        radius = leniency * reading.limit_xy
        if isinstance(poses, DiscSet) and (has_heading or poses.spread <= self._measured_spread):
            return poses.with_position(*reading.position, radius, offset)
        return self._sliced_cut(poses, reading, NO_REGION, radius)

    def _sliced_cut(
        self, poses: PoseSet, reading: Absolute, region: tuple[float, ...], radius: float
    ) -> SlicedSet | None:
        known = np.array([reading.position]) @ NORMALS.T + radius
        return self._contractor.narrowed(
            poses, Constraints(np.array([reading.offset[:5] + region]), known)
        )
