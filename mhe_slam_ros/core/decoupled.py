"""The default scheme: the ego MHE, then each landmark by itself with the poses held fixed."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.ego import EgoEstimator
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.core.scheme import Ego, Relocation, Scheme, Seen
from mhe_slam_ros.core.window import Window


class Decoupled(Scheme):
    """For speed, the gate and the landmark solves are part of the map's own kernel."""

    def __init__(self, config: Config, landmark_map: LandmarkMap, counts: dict[str, int]) -> None:
        self.lag = config.landmarks.lag
        self._ego = EgoEstimator(config, counts)
        self._map = landmark_map

    def restart(self, pose: Pose) -> None:
        self._ego.restart(pose)

    def solve_pose(self, window: Window, relocation: Relocation | None) -> Ego:
        if relocation is not None and relocation.moves_map:
            self._map.forget_unloaded()
        return self._ego.solve(window, relocation)

    def update_map(self, window: Window, seen: Seen) -> int:
        return seen.informative
