"""The peer: GTSAM's iSAM2, with a pose for each tick, the log's noise figures and a Cauchy loss.

What GTSAM has no factor for is done beforehand and is not timed: measurements are moved to their
tick by odometry, and the poses are the landmark sensor's, so that its mount drops out.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from benchmarks.workload import Workload
from mhe_slam_ros import Anchor, Config
from mhe_slam_ros.core.geometry import IDENTITY, between, compose, wrap
from mhe_slam_ros.core.measurements import (
    Array,
    Fix,
    LandmarkId,
    Observations,
    Odometry,
    Pose,
    Velocity,
)
from mhe_slam_ros.core.window.odometry import OdometryPath

CAUCHY_SIGMAS = 3.0
# A bearing-only landmark enters the graph, with all its sightings, once its rays cross this well.
PARALLAX = 0.3
_UNMEASURED = 1e4  # radians; the sigma of a position fix's heading


class Step(NamedTuple):
    """One tick's input, for the sensor's pose at that tick."""

    motion: Pose
    fixes: list[Pose]
    sightings: list[tuple[LandmarkId, float, float]]  # ID, bearing, range


def steps(workload: Workload) -> Iterator[Step]:
    config = workload.config
    mount = _mount(config)
    odometry = OdometryPath(config, Counter())
    for _, measurements in workload.ticks:
        for measurement in measurements:
            if isinstance(measurement, (Odometry, Velocity)):
                odometry.add(measurement)

    def sensor_at(stamp: float) -> Pose:
        return compose(odometry.at(stamp).pose, mount)

    earlier = sensor_at(workload.ticks[0][0])
    for stamp, measurements in workload.ticks:
        now = sensor_at(stamp)
        step = Step(between(earlier, now), [], [])
        for measurement in measurements:
            if isinstance(measurement, Fix) and config.pose.fuse == "full":
                since = between(sensor_at(measurement.stamp), now)
                step.fixes.append(compose(compose(measurement[1:4], mount), since))
            elif isinstance(measurement, Fix) and config.pose.fuse == "position":
                step.fixes.append((*measurement[1:3], 0.0))
            elif isinstance(measurement, Observations):
                step.sightings.extend(_moved(measurement, between(now, sensor_at(measurement[0]))))
        earlier = now
        yield step


def _mount(config: Config) -> Pose:
    return config.landmarks.mount or IDENTITY


def _moved(seen: Observations, now_T_then: Pose) -> Iterator[tuple[LandmarkId, float, float]]:
    for landmark_id, (bearing, *ranges) in zip(seen.ids, seen.values.tolist(), strict=True):
        if ranges:
            x, y, _ = compose(now_T_then, (*_along(bearing, ranges[0]), 0.0))
            yield landmark_id, math.atan2(y, x), math.hypot(x, y)
        else:
            yield landmark_id, bearing + now_T_then[2], math.nan


def _along(angle: float, distance: float = 1.0) -> tuple[float, float]:
    return distance * math.cos(angle), distance * math.sin(angle)


def _robust(noise: Any) -> Any:
    return gtsam.noiseModel.Robust(gtsam.noiseModel.mEstimator.Cauchy(CAUCHY_SIGMAS), noise)


def _at_sensor(sigma_xy: float, sigma_theta: float, mount: Pose) -> Any:
    """The noise of the base's pose, as noise of the sensor's."""
    adjoint = gtsam.Pose2(*mount).inverse().AdjointMap()
    covariance = np.diag([sigma_xy, sigma_xy, sigma_theta]) ** 2
    return gtsam.noiseModel.Gaussian.Covariance(adjoint @ covariance @ adjoint.T)


class Isam2:
    """For the `bearing` and `range_bearing` models. Position fixes must be made at the ticks."""

    def __init__(self, config: Config, anchors: Sequence[Anchor] = ()) -> None:
        sensor, fix, drift = config.landmarks, config.pose, config.odometry
        if sensor.model not in ("bearing", "range_bearing") or fix.fuse == "heading":
            raise ValueError(f"the peer is not set up for {sensor.model} with {fix.fuse} fixes")
        self._sensor = sensor
        self._mount = _mount(config)
        root_tick = math.sqrt(1.0 / config.frequency)
        self._motion_noise = _at_sensor(
            drift.sigma_xy * root_tick, drift.sigma_theta * root_tick, self._mount
        )
        self._has_headings = fix.fuse == "full"
        sigma_theta = fix.sigma_theta if self._has_headings else _UNMEASURED
        self._fix_noise = _at_sensor(fix.sigma_xy, sigma_theta, self._mount)
        self._anchors = {anchor.id: anchor for anchor in anchors}
        # With no fixes the first pose sets the frame; with fixes it is only a guess.
        self._start_noise = gtsam.noiseModel.Isotropic.Sigma(3, 1e-3 if fix.fuse == "none" else 1.0)
        sigmas = [sensor.sigma_bearing, sensor.sigma_range][: 1 + (sensor.model != "bearing")]
        self._sighting_noise = _robust(gtsam.noiseModel.Diagonal.Sigmas(np.array(sigmas)))

        self._isam = gtsam.ISAM2()
        self._pose = gtsam.Pose2(*compose(config.initial_pose or IDENTITY, self._mount))
        self._tick = 0
        self._keys: dict[LandmarkId, int] = {}
        self._waiting: dict[LandmarkId, list[tuple[int, float, float]]] = defaultdict(list)

    def step(self, step: Step) -> Pose:
        """The base's pose as known at this tick."""
        graph, guesses, key = gtsam.NonlinearFactorGraph(), gtsam.Values(), X(self._tick)
        if self._tick == 0:
            graph.add(gtsam.PriorFactorPose2(key, self._pose, self._start_noise))
        else:
            motion = gtsam.Pose2(*step.motion)
            graph.add(gtsam.BetweenFactorPose2(key - 1, key, motion, self._motion_noise))
            self._pose = self._pose.compose(motion)
        guesses.insert(key, self._pose)
        for fix in step.fixes:
            theta = fix[2] if self._has_headings else self._pose.theta()
            graph.add(gtsam.PriorFactorPose2(key, gtsam.Pose2(*fix[:2], theta), self._fix_noise))
        add = self._add_bearing if self._sensor.model == "bearing" else self._add_range_bearing
        for sighting in step.sightings:
            if anchor := self._anchors.pop(sighting[0], None):
                self._add_anchor(graph, guesses, anchor)
            add(graph, guesses, key, *sighting)

        self._isam.update(graph, guesses)
        self._pose = pose = self._isam.calculateEstimatePose2(key)
        self._tick += 1
        return compose((pose.x(), pose.y(), pose.theta()), between(self._mount, IDENTITY))

    def landmarks(self) -> dict[LandmarkId, Array]:
        values = self._isam.calculateBestEstimate()
        return {landmark_id: values.atPoint2(key) for landmark_id, key in self._keys.items()}

    def _add_anchor(self, graph: Any, guesses: Any, anchor: Anchor) -> None:
        key = self._keys[anchor.id] = L(len(self._keys))
        place, noise = np.array([anchor.x, anchor.y]), max(anchor.bound / CAUCHY_SIGMAS, 1e-4)
        guesses.insert(key, place)
        graph.add(gtsam.PriorFactorPoint2(key, place, gtsam.noiseModel.Isotropic.Sigma(2, noise)))

    def _add_range_bearing(
        self, graph: Any, guesses: Any, key: int, name: LandmarkId, bearing: float, distance: float
    ) -> None:
        if name not in self._keys:
            self._keys[name] = L(len(self._keys))
            guess = self._pose.transformFrom(np.array(_along(bearing, distance)))
            guesses.insert(self._keys[name], guess)
        graph.add(
            gtsam.BearingRangeFactor2D(
                key, self._keys[name], gtsam.Rot2(bearing), distance, self._sighting_noise
            )
        )

    def _add_bearing(
        self, graph: Any, guesses: Any, key: int, name: LandmarkId, bearing: float, _: float
    ) -> None:
        if name in self._keys:
            graph.add(self._bearing_factor(key, name, bearing))
            return
        waiting, direction = self._waiting[name], self._pose.theta() + bearing
        waiting.append((key, bearing, direction))
        if abs(wrap(direction - waiting[0][2])) < PARALLAX:
            return
        guess = self._triangulate(waiting, key)
        if guess is not None:
            self._keys[name] = L(len(self._keys))
            guesses.insert(self._keys[name], guess)
            for seen_from, seen_at, _ in self._waiting.pop(name):
                graph.add(self._bearing_factor(seen_from, name, seen_at))

    def _bearing_factor(self, key: int, name: LandmarkId, bearing: float) -> Any:
        return gtsam.BearingFactor2D(
            key, self._keys[name], gtsam.Rot2(bearing), self._sighting_noise
        )

    def _triangulate(self, waiting: list[tuple[int, float, float]], newest: int) -> Array | None:
        """Where the first ray meets the last, if that is within the sensor's reach from both."""
        (first, _, first_direction), (_, _, last_direction) = waiting[0], waiting[-1]
        if first == newest:
            return None
        origin = self._isam.calculateEstimatePose2(first).translation()
        rays = np.array([_along(first_direction), _along(last_direction)]).T
        depths = np.linalg.solve(rays * (1, -1), self._pose.translation() - origin)
        if depths.min() < self._sensor.min_range / 2 or depths.max() > 2 * self._sensor.max_range:
            return None
        return origin + depths[0] * rays[:, 0]
