"""A sighting as the paper has it: a vector in the sensor's frame, with additive noise.

For `bearing` that is the unit vector. For `position` and `range_bearing` it is the landmark's
position, which the paper calls its range model.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import Points, as_points
from mhe_slam_ros.core.sensors import SENSORS


class Readings:
    def __init__(self, config: Config) -> None:
        self._landmarks = config.landmarks
        sensor = SENSORS[config.landmarks.model]
        self._limits = sensor.limits(config)
        self.are_unit_vectors = not sensor.has_range
        self.min_range = max(config.landmarks.min_range, 1e-9)
        self.max_range = config.landmarks.max_range

    def vectors(self, values: Array) -> Points:
        if self._landmarks.model == "position":
            return as_points(values)
        directions = np.exp(1j * values[:, 0])
        return np.asarray(directions if self.are_unit_vectors else values[:, 1] * directions)

    def limits(self, vectors: Points, shift: Array, swing: Array, nearest: Array | float) -> Array:
        """ξ̄: how far each vector can be from what an assumed sensor pose would see without noise.

        That pose is within `shift` and `swing` of the true one, and at least one of the two is
        `nearest` or more from the landmark.
        """
        angle = self._limits.bearing + swing
        if not self.are_unit_vectors:
            along = self._limits.range + self._limits.xy + shift
            return np.asarray(along + np.abs(vectors) * _chord(angle))
        sine = shift / nearest
        return _chord(angle + np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.pi))

    def variances(self, vectors: Points, var_theta: Array) -> tuple[Array, Array]:
        """Of the noise along and across each vector, when the sensor's heading has `var_theta`."""
        landmarks, squared = self._landmarks, np.abs(vectors) ** 2
        if landmarks.model == "position":
            along = np.full(len(vectors), landmarks.sigma_xy**2)
            return along, along + squared * var_theta
        along = np.full(len(vectors), 0.0 if self.are_unit_vectors else landmarks.sigma_range**2)
        return along, squared * (landmarks.sigma_bearing**2 + var_theta)


def _chord(angle: Array) -> Array:
    """How far apart two unit vectors can be that differ by at most `angle`."""
    return np.asarray(2 * np.sin(np.minimum(angle, np.pi) / 2))
