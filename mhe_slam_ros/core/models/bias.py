"""The errors that readings share. No number of readings averages them out.

They are added to the published covariances, and never to those that weigh or gate a reading: within
the estimator they move the pose and the map together.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.models.sensor import Sensor


class Bias:
    def __init__(self, config: Config) -> None:
        sensors = Sensor.all_of(config)
        sigmas = {name: own.landmarks.sigma_bias for name, own in config.landmark_sensors.items()}
        turn = max(sigmas[name] / sensor.typical_range for name, sensor in sensors.items())
        sources = [own.pose for own in config.pose_sensors.values()]
        # The best source holds the frame.
        sources = [each for each in sources if each.fuse in ("full", "position")]
        shared = min((each.sigma_bias for each in sources), default=0.0)
        self.variance = max(sigmas.values()) ** 2 + shared**2
        # The most that they can share, which is all of their error.
        self.of_fixes = min((each.sigma_xy for each in sources), default=0.0) ** 2 * np.diag(
            [1, 1, 0]
        )
        self._of_pose = np.diag([self.variance, self.variance, turn**2])

    def of_pose(self, covariance: Array) -> Array:
        return covariance + self._of_pose if self.variance else covariance

    def of_landmarks(self, covariances: Array) -> Array:
        return covariances + self.variance * np.eye(2)
