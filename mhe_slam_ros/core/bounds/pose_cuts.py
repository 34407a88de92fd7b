"""What a fix or an anchor sighting cuts from a set of poses."""

from __future__ import annotations

from math import atan2, hypot, inf, pi

from mhe_slam_ros.core.bounds.disc_set import DiscSet
from mhe_slam_ros.core.bounds.sliced_set import Reach, SlicedSet
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import between, compose, wrap
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.core.sensors import SENSORS
from mhe_slam_ros.core.window import Absolute, AnchorSighting, PoseFix

PoseSet = DiscSet | SlicedSet
_SURPRISE_SIGMAS = 3.7  # one good measurement in a thousand


class PoseCuts:
    """A disc serves while the heading is measured. Slices, which cost more, take over if not."""

    def __init__(self, config: Config) -> None:
        self._sensor = SENSORS[config.landmarks.model]
        self._limits = self._sensor.limits(config)
        self._landmarks = config.landmarks
        self._measured_spread = max(0.2, 2 * config.limit("pose.limit_theta"))

    def cut(self, poses: PoseSet, measured: Absolute, leniency: float = 1.0) -> PoseSet | None:
        """The part of `poses` that allows `measured`, with its limits times `leniency`."""
        link = measured.link
        if link.limit_xy == inf:
            return poses
        if isinstance(measured, AnchorSighting):
            if measured.bound == inf:
                return poses
            return SlicedSet.of(poses).with_reach(self._reach(measured, leniency), link)
        if measured.heading is not None:
            spread = leniency * measured.limit_theta + link.limit_theta
            narrowed = as_disc(poses).with_heading(measured.heading - link.theta, spread)
            if narrowed is None:
                return None
            poses = narrowed
        if measured.position is None:
            return poses
        x, y = measured.position
        radius = leniency * measured.limit_xy
        if isinstance(poses, DiscSet) and (
            measured.heading is not None or poses.spread <= self._measured_spread
        ):
            return poses.with_position(x, y, radius, link)
        return SlicedSet.of(poses).with_reach(Reach(x, y, radius), link)

    def is_surprising(
        self, measured: Absolute, pose: Pose, var_xy: float, var_theta: float
    ) -> bool:
        """Whether `measured` is unlikely, from a node at `pose` with those variances."""
        link = measured.link
        sensor = compose(pose, link[:3])
        var_xy += link.var_xy + (link.x**2 + link.y**2) * var_theta
        var_theta += link.var_theta
        if isinstance(measured, PoseFix):
            squared = _fix_surprise(measured, sensor, var_xy, var_theta)
        else:
            squared = self._anchor_surprise(measured, sensor, var_xy, var_theta)
        return squared > _SURPRISE_SIGMAS**2

    def _anchor_surprise(
        self, seen: AnchorSighting, sensor: Pose, var_xy: float, var_theta: float
    ) -> float:
        bearing, distance = map(float, self._sensor.polar(seen.values))
        x, y, _ = between(sensor, (*seen.position, 0.0))
        expected, noise = max(hypot(x, y), 1e-6), self._landmarks
        is_position = "xy" in self._sensor.noise
        var_xy += seen.bound**2 + is_position * noise.sigma_xy**2
        var_bearing = var_theta + var_xy / expected**2 + (not is_position) * noise.sigma_bearing**2
        var_range = var_xy + (not is_position) * noise.sigma_range**2
        return (
            self._sensor.has_direction * wrap(atan2(y, x) - bearing) ** 2 / var_bearing
            + self._sensor.has_range * (expected - distance) ** 2 / var_range
        )

    def _reach(self, seen: AnchorSighting, leniency: float) -> Reach:
        bearing, distance = map(float, self._sensor.polar(seen.values))
        limit_bearing, limit_range, limit_xy = (leniency * limit for limit in self._limits)
        near, far = self._landmarks.min_range, self._landmarks.max_range
        if self._sensor.has_range:
            near, far = max(distance - limit_range, 0.0), distance + limit_range
        spread = limit_bearing if self._sensor.has_direction else pi
        return Reach(*seen.position, seen.bound + limit_xy, bearing, spread, near, far)


def as_disc(poses: PoseSet) -> DiscSet:
    return poses if isinstance(poses, DiscSet) else poses.disc()


def joined(one: PoseSet, other: PoseSet) -> PoseSet:
    if isinstance(one, SlicedSet) and isinstance(other, SlicedSet):
        return one.joined(other)
    return as_disc(one).joined(as_disc(other))


def _fix_surprise(fix: PoseFix, sensor: Pose, var_xy: float, var_theta: float) -> float:
    by_position = by_heading = 0.0
    if fix.position is not None:
        off = (fix.position[0] - sensor[0]) ** 2 + (fix.position[1] - sensor[1]) ** 2
        by_position = off / (var_xy + fix.sigma_xy**2)
    if fix.heading is not None:
        by_heading = wrap(fix.heading - sensor[2]) ** 2 / (var_theta + fix.sigma_theta**2)
    return max(by_position, by_heading)
