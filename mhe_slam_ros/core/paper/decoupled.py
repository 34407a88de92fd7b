"""The paper's Algorithm 1: the ego MHE, then each landmark by itself with the poses held fixed."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.paper.base import PaperScheme
from mhe_slam_ros.core.paper.bearings import BearingMhe
from mhe_slam_ros.core.paper.notices import Notices
from mhe_slam_ros.core.paper.rls import RecursiveLeastSquares
from mhe_slam_ros.core.scheme import Ego, Relocation, Seen
from mhe_slam_ros.core.window import Window


class DecoupledScheme(PaperScheme):
    lag = 1  # the paper's windows end a tick before the estimate

    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        ticks = config.landmarks.horizon if config.landmarks.model == "bearing" else 0
        super().__init__(config, landmark_map, notices, ticks)
        self._landmarks = (
            BearingMhe(self._model, ticks, self._memory, self._ipopt, landmark_map.pool, notices)
            if ticks
            else RecursiveLeastSquares(self._model, self._memory, landmark_map)
        )
        self._is_due = False

    def solve_pose(self, window: Window, relocation: Relocation | None) -> Ego:
        self._advance(window, relocation)
        self._horizon.solve()
        self._is_due = True
        return self._horizon.ego()

    def update_map(self, window: Window, seen: Seen) -> int:
        now = window.nodes[-1].index
        if not self._is_due:
            # A flush brings the newest tick's sightings, which belong to the next tick's window.
            if not seen.scans:
                return 0
            now += 1
        self._is_due = False
        return self._landmarks.update(now, self._new_rays(seen))
