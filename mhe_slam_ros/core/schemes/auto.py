"""Keys while the pose needs them.

While fixes and anchors tell the pose about as well as a sighting could, there are none: the ego MHE
maps as the decoupled scheme does, and the map only steers the pose that is published. Otherwise the
joint window takes over from the last pose, with the landmarks in view as its keys.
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
from mhe_slam_ros.core.window.readings import Sightings, Window


class Auto(Scheme):
    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        self.lag = config.landmarks.lag
        self._map = landmark_map
        best = np.min([sensor.resolution for sensor in Sensor.all_of(config).values()], axis=0)
        self._most = (CONSTANTS.poor_fix_ratio**2 * best).tolist()
        self._chain = Chain(config, notices.counts, Steering(config, landmark_map))
        self._joint = Coupled(config, landmark_map, notices, chooses_keys=True)
        self._has_keys = False
        self._has_absolutes = not config.fuses_nothing or bool(landmark_map.anchors)

    def restart(self, pose: Pose) -> None:
        self._chain.restart(pose)
        self._joint.restart(pose)
        self._good_since = inf
        self._has_position = self._is_locating = False
        # Ticks are counted afresh.
        until = self._map.column("key_until", slice(None))
        until[until < NEVER] = 0.0

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        if relocation is not None:
            self._is_locating, self._has_position = not relocation.settled, relocation.has_position
        if self._has_keys:
            return self._solve_with_keys(window, relocation)
        poses = self._chain.solve(window, relocation, steers=True)
        if relocation is not None and relocation.moves_map:
            self._map.forget_unloaded()
            poses = poses._replace(newest=poses.states[-1])
        if self._is_good(window, poses) or not window.sightings:
            is_guess = not self._has_position and self._map.loaded > len(self._map.anchors)
            return poses._replace(is_guess=True) if is_guess else poses
        self._has_keys, self._good_since = True, inf
        self._joint.take_over(
            poses, self._has_position and not self._is_locating, self._is_locating
        )
        return self._joint.solve_poses(window._replace(changed=0), None)

    def _solve_with_keys(self, window: Window, relocation: Relocation | None) -> Poses:
        """The ego MHE runs on beside the joint window, to tell when it could do alone again."""
        poses, now = self._joint.solve_poses(window, relocation), window.ticks[-1].stamp
        if not self._has_absolutes:
            return poses
        x, y, theta = poses.newest[:3].tolist()
        is_over = now - self._good_since >= CONSTANTS.good_fix_seconds and not self._is_locating
        if is_over:
            relocation = Relocation((x, y, theta), poses.newest[3:][FULL], settled=True)
        alone = self._chain.solve(window, relocation)
        if is_over:
            self._joint, self._has_keys = self._joint.release(), False
            return alone._replace(newest=poses.newest)
        self._good_since = min(self._good_since, now) if self._is_good(window, alone) else inf
        return poses

    def _is_good(self, window: Window, alone: Poses) -> bool:
        """Whether fixes and anchors tell the pose about as well as a sighting could."""
        var_x, _, _, var_y, _, var_theta = alone.states[-1, 3:].tolist()
        is_certain = max(var_x, var_y) < self._most[0] and var_theta < self._most[1]
        # Where a fix is rejected, the map must say who is right.
        is_disputed = window.ticks[-1].doubted
        return self._has_position and not self._is_locating and is_certain and not is_disputed

    def refused(self, sightings: Sightings) -> Mask | None:
        return self._joint.refused(sightings) if self._has_keys else None

    def catch_up(self, window: Window) -> None:
        if self._has_keys:
            self._joint.catch_up(window)

    def update_map(self, window: Window, outcomes: Outcomes) -> int:
        return outcomes.informative + (self._has_keys and self._joint.update_map(window, outcomes))

    def forget(self, slots: list[int]) -> None:
        self._joint.forget(slots)

    def export(self) -> dict[str, Array]:
        return self._joint.export()

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:
        self._joint.restore(arrays, slots)
        self._has_keys = bool(np.any(self._map.column("key_until", slots)))
