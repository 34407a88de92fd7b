"""The order of measurements whose stamps are late by `odometry.delay` and its like.

The estimator takes the delays off by itself, so a measurement keeps its stamp on the way there.
"""

from __future__ import annotations

from mhe_slam_ros.core.config import Config, named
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
        delays: dict[type, dict[str, float]] = {
            Odometry: {"": self._odometry},
            Velocity: {"": self._odometry},
            Heading: {"": config.pose.delay},
            Fix: {name: own.pose.delay for name, own in config.pose_sensors.items()},
            Observations: {
                name: own.landmarks.delay for name, own in config.landmark_sensors.items()
            },
        }
        self._leads = {
            kind: {name: delay - self._odometry for name, delay in by_sensor.items()}
            for kind, by_sensor in delays.items()
        }

    def lead(self, kind: type, sensor: str | None = None) -> float:
        """Seconds by which a sensor's stamps are ahead of the odometry's, which tf shares."""
        return named.pick(self._leads[kind], sensor, "pose" if kind is Fix else "landmarks")

    def on_odometry_clock(self, measurement: Measurement) -> float:
        """The stamp that odometry of the same instant has."""
        return measurement[0] - self.lead(type(measurement), getattr(measurement, "sensor", None))

    def corrected(self, measurement: Measurement) -> float:
        """The instant itself, as ticks and estimates have it."""
        return self.on_odometry_clock(measurement) - self._odometry
