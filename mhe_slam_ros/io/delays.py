"""The order of measurements whose stamps are late by `odometry.delay` and its like.

The estimator takes the delays off by itself, so a measurement keeps its stamp on the way there.
"""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import (
    Fix,
    Heading,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)


class Delays:
    def __init__(self, config: Config) -> None:
        self._odometry = config.odometry.delay
        # Seconds by which each kind's stamps are ahead of the odometry's, which tf shares.
        self.leads: dict[type, float] = {
            Odometry: 0.0,
            Velocity: 0.0,
            Fix: config.pose.delay - self._odometry,
            Heading: config.pose.delay - self._odometry,
            Observations: config.landmarks.delay - self._odometry,
        }

    def on_odometry_clock(self, measurement: Measurement) -> float:
        """The stamp that odometry of the same instant has."""
        return measurement[0] - self.leads[type(measurement)]

    def corrected(self, measurement: Measurement) -> float:
        """The instant itself, as ticks and estimates have it."""
        return measurement[0] - self.leads[type(measurement)] - self._odometry
