"""A relative pose by odometry, with what is known of its error."""

from __future__ import annotations

from math import hypot
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import IDENTITY, Array, Pose, Value, compose, lever


class Motion(NamedTuple):
    """Limits are hard and may be `inf`. Variances are finite."""

    x: float
    y: float
    theta: float
    limit_xy: float = 0.0
    limit_theta: float = 0.0
    var_xy: float = 0.0
    var_theta: float = 0.0

    def then(self, mount: Pose) -> Motion:
        """On to a sensor that is fixed to the base."""
        if mount == IDENTITY:
            return self
        swing = hypot(mount[0], mount[1]) * min(self.limit_theta, 2.0)
        return Motion(*compose(self, mount), self.limit_xy + swing, *self[4:])

    def predict(self, pose: Value, covariance: Array) -> tuple[Array, Array]:
        """An estimate, moved on by this."""
        moved = compose(pose, self)
        jacobian = lever(pose, moved)
        covariance = jacobian @ covariance @ jacobian.T
        covariance.ravel()[::4] += (self.var_xy, self.var_xy, self.var_theta)
        return np.array(moved), covariance


NO_MOTION = Motion(0.0, 0.0, 0.0)
