"""Keys while the pose needs them.

While fixes tell the pose about as well as a sighting could, there are none: the ego MHE maps as the
decoupled scheme does, and the map only steers the pose that is published. Otherwise the joint
window takes over from the last pose, with the landmarks in view as its keys.
"""

from __future__ import annotations

from math import inf

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Mask, Pose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.sensor import Sensor
from mhe_slam_ros.core.schemes.base import FULL, Outcomes, Poses, Relocation, Scheme
from mhe_slam_ros.core.schemes.coupled import Coupled
from mhe_slam_ros.core.solve.chain import Chain
from mhe_slam_ros.core.solve.joint.smoother import NEVER
from mhe_slam_ros.core.solve.steering import Steering
from mhe_slam_ros.core.window.readings import PoseFix, Sightings, Window


class FixQuality:
    """How well the fixes and the odometry would know the pose by themselves."""

    def __init__(self, config: Config) -> None:
        self._most = [CONSTANTS.poor_fix_ratio**2 * each for each in Sensor.of(config).resolution]
        self._var_xy = self._var_theta = inf
        self.good_since = inf

    def update(self, window: Window) -> None:
        tick = window.ticks[-1]
        var_xy, var_theta = self._var_xy + tick.step.var_xy, self._var_theta + tick.step.var_theta
        for fix in window.arrived:
            if type(fix) is PoseFix and fix.serial in window.rejected:
                var_xy = var_theta = inf  # the map must say who is right
            elif type(fix) is PoseFix:
                if fix.position is not None:
                    var_xy = 1 / (1 / var_xy + 1 / fix.var_xy)
                if fix.heading is not None:
                    var_theta = 1 / (1 / var_theta + 1 / fix.var_theta)
        self._var_xy, self._var_theta = var_xy, var_theta
        is_good = var_xy < self._most[0] and var_theta < self._most[1]
        self.good_since = min(self.good_since, tick.stamp) if is_good else inf


class Auto(Scheme):
    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        self.lag = config.landmarks.lag
        self._config, self._map = config, landmark_map
        self._chain = Chain(config, notices.counts)
        self._steering = Steering(config, landmark_map)
        self._joint = Coupled(config, landmark_map, notices, chooses_keys=True)
        self._has_keys = False

    def restart(self, pose: Pose) -> None:
        self._chain.restart(pose)
        self._joint.restart(pose)
        self._fixes = FixQuality(self._config)
        self._is_located = self._is_locating = False
        # Ticks are counted afresh.
        until = self._map.column("key_until", slice(None))
        until[until < NEVER] = 0.0

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        self._fixes.update(window)
        if relocation is not None:
            self._is_locating, self._is_located = not relocation.settled, relocation.settled
        good_for = -inf if self._is_locating else window.ticks[-1].stamp - self._fixes.good_since
        if self._has_keys:
            poses = self._joint.solve_poses(window, relocation)
            if good_for < CONSTANTS.good_fix_seconds:
                return poses
            return self._give_up_keys(window, poses)

        is_needed = good_for < 0 and bool(window.sightings)
        poses = self._chain.solve(window, relocation, None if is_needed else self._steering)
        if not is_needed:
            return poses._replace(is_guess=True) if self._is_in_unknown_part() else poses
        self._has_keys = True
        self._joint.take_over(poses, self._is_located, self._is_locating)
        return self._joint.solve_poses(window._replace(changed=0), None)

    def _is_in_unknown_part(self) -> bool:
        return not self._is_located and self._map.loaded > len(self._map.anchors)

    def _give_up_keys(self, window: Window, poses: Poses) -> Poses:
        self._joint, self._has_keys = self._joint.release(), False
        x, y, theta = poses.newest[:3].tolist()
        here = Relocation((x, y, theta), poses.newest[3:][FULL], settled=True)
        self._chain.restart(here.pose)
        return self._chain.solve(window._replace(changed=0), here)._replace(newest=poses.newest)

    def refused(self, sightings: Sightings) -> Mask | None:
        return self._joint.refused(sightings) if self._has_keys else None

    def take_late(self, window: Window) -> None:
        if self._has_keys:
            self._joint.take_late(window)

    def update_map(self, window: Window, outcomes: Outcomes) -> int:
        return outcomes.informative + (self._has_keys and self._joint.update_map(window, outcomes))

    def export(self) -> dict[str, Array]:
        return self._joint.export()

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:
        self._joint.restore(arrays, slots)
        self._has_keys = bool(np.any(self._map.column("key_until", slots)))
