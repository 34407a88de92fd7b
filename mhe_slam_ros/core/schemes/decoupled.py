"""No keys: the ego MHE, then each landmark by itself with the poses held fixed."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Pose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.schemes.base import Poses, Relocation, Scheme
from mhe_slam_ros.core.solve.chain import Chain
from mhe_slam_ros.core.window.readings import Window


class Decoupled(Scheme):
    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        self.lag = config.landmarks.lag
        self._chain = Chain(config, notices.counts)
        self._map = landmark_map

    def restart(self, pose: Pose) -> None:
        self._chain.restart(pose)

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        if relocation is not None and relocation.moves_map:
            self._map.forget_unloaded()
        return self._chain.solve(window, relocation)
