"""The paper's Algorithm 1: the ego MHE, then each landmark by itself with the poses held fixed."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.paper.base import PaperScheme
from mhe_slam_ros.core.paper.bearings import BearingMhe
from mhe_slam_ros.core.paper.rls import DiscountedLeastSquares
from mhe_slam_ros.core.schemes.base import Outcomes, Poses, Relocation
from mhe_slam_ros.core.window.readings import Window


class DecoupledScheme(PaperScheme):
    lag = 1  # the paper's windows end a tick before the estimate

    def __init__(
        self, config: Config, landmark_map: LandmarkMap, notices: Notices, pool: Pool
    ) -> None:
        ticks = 0 if MODELS[config.landmarks.model].has_range else config.landmarks.horizon
        super().__init__(config, landmark_map, notices, ticks)
        self._landmarks = (
            BearingMhe(self._model, ticks, self._memory, self._ipopt, pool, notices)
            if ticks
            else DiscountedLeastSquares(self._model, self._memory, landmark_map)
        )
        self._is_due = False

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        self._advance(window, relocation)
        self._horizon.solve()
        self._is_due = True
        return self._horizon.ego()

    def update_map(self, window: Window, seen: Outcomes) -> int:
        now = window.ticks[-1].number
        if not self._is_due:
            # A flush brings the newest tick's sightings, which belong to the next tick's window.
            if not seen.sightings:
                return 0
            now += 1
        self._is_due = False
        return self._landmarks.update(now, self._new_rays(seen))
