"""How wrong odometry is over a stretch, by the parameters."""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS


class Stretch(NamedTuple):
    seconds: float
    distance: float  # along the path
    turn: float  # either way
    parked_seconds: float = 0.0


class Drift:
    """Two limits hold at once: one per second, and, if it is stated, one for long stretches.

    By the second, the robot stays within `jitter` of a steady path, which leaves the odometry's
    only by so much per metre, per radian and per second.
    """

    def __init__(self, config: Config) -> None:
        stated = config.odometry
        self.rates = config.limit("odometry.limit_xy"), config.limit("odometry.limit_theta")
        self._tick = 1.0 / config.frequency
        self._of_xy = [each**2 for each in (stated.sigma_xy, *(stated.sigma_motion_xy or (0, 0)))]
        self._of_theta = [
            each**2 for each in (stated.sigma_theta, *(stated.sigma_motion_theta or (0, 0)))
        ]
        self.has_steady_path = stated.limit_drift_xy is not None
        xy, theta = stated.limit_drift_xy or (inf,), stated.limit_drift_theta or (inf,)
        self.jitter, self._steady_xy, self._steady_theta = (xy[0], theta[0]), xy[1:], theta[1:]

    def variances(self, stretch: Stretch) -> tuple[float, float]:
        """Of the position along each axis, and of the heading, which a parked robot keeps."""
        seconds, distance, turn, parked = stretch
        xy, theta = self._of_xy, self._of_theta
        driving = max(seconds - parked, 0.0) + CONSTANTS.parked_drift * parked
        return (
            xy[0] * seconds + xy[1] * distance + xy[2] * turn,
            theta[0] * driving + theta[1] * distance + theta[2] * turn,
        )

    def limits(self, stretch: Stretch, chord: float) -> tuple[float, float]:
        """Of the pose at its end, as seen from its start, `chord` away."""
        # Within a tick, drift may come as a random walk does: with the square root of time.
        drifting = max(stretch.seconds, sqrt(stretch.seconds * self._tick))
        limit_theta = self.rates[1] * drifting
        limit_xy = self.rates[0] * drifting + chord * min(limit_theta, 2.0)
        if not self.has_steady_path:
            return limit_xy, limit_theta
        (steady_xy, steady_theta), (jitter_xy, jitter_theta) = self.steady(stretch), self.jitter
        return (
            min(limit_xy, steady_xy + 2 * jitter_xy + (chord + steady_xy) * jitter_theta),
            min(limit_theta, steady_theta + 2 * jitter_theta),
        )

    def steady(self, stretch: Stretch) -> tuple[float, float]:
        """The same for the steady path."""
        (seconds, distance, turn, _), xy, theta = stretch, self._steady_xy, self._steady_theta
        limit_theta = theta[0] * distance + theta[1] * turn + theta[2] * seconds
        limit_xy = xy[0] * distance + xy[1] * turn + xy[2] * seconds
        return limit_xy + distance * min(limit_theta, 2.0), limit_theta
