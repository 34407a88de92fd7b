"""What a fix or an anchor sighting cuts from a set of poses."""

from __future__ import annotations

import math
from math import inf

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.models.sensor import LIMITS, VOUCHES
from mhe_slam_ros.core.sets.contractor import Contractor
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.sliced_set import NORMALS, PoseSet, SlicedSet
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting

_NO_REGION = (0.0,) * 5
_OF_DISC = np.vstack([NORMALS.T, np.ones(len(NORMALS))])  # its supports


class AbsoluteCuts:
    """A disc serves while the heading is measured. Slices, which cost more, take over if not."""

    def __init__(self, config: Config, contractor: Contractor) -> None:
        self._contractor = contractor
        limits = (each.limit("pose.limit_theta") for each in config.pose_sensors.values())
        self._measured_spread = max(CONSTANTS.found_sigma_theta, 2 * max(limits))

    def cut(self, poses: PoseSet, reading: Absolute, leniency: float = 1.0) -> PoseSet | None:
        """The part of `poses` that allows `reading`, with its limits times `leniency`."""
        if isinstance(reading, AnchorSighting):
            return self.cut_by_anchors(poses, [reading], leniency)
        if (offset := reading.offset).limit_xy == inf:
            return poses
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
        return self._sliced_cut(poses, [(*offset[:5], *_NO_REGION, *reading.position, radius)])

    def cut_by_anchors(
        self, poses: PoseSet, readings: list[AnchorSighting], leniency: float = 1.0
    ) -> PoseSet | None:
        """The same for several sightings at once."""
        rows: list[tuple[float, ...]] = []
        for seen in readings:
            if seen.offset.limit_xy < inf and seen.bound < inf and seen.row[VOUCHES]:
                limits = [leniency * limit for limit in seen.row[LIMITS]]
                region = seen.sensor.model.region(seen.row, limits, seen.sensor.reach, math)
                rows.append((*seen.offset[:5], *region, *seen.position, seen.bound))
        return self._sliced_cut(poses, rows) if rows else poses

    def _sliced_cut(self, poses: PoseSet, rows: list[tuple[float, ...]]) -> SlicedSet | None:
        """Each row is a `WAY`, then the centre and the radius of a disc in which that ends."""
        table = np.array(rows)
        constraints = np.concatenate([table[:, :-3], table[:, -3:] @ _OF_DISC], axis=1)
        return self._contractor.narrowed(poses, constraints)
