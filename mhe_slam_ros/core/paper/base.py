"""What the two schemes have in common."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Pose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.paper.horizon import PoseHorizon
from mhe_slam_ros.core.paper.memory import Memory
from mhe_slam_ros.core.paper.nlp import Ipopt
from mhe_slam_ros.core.paper.plane import Table
from mhe_slam_ros.core.paper.problem import Tuning
from mhe_slam_ros.core.paper.rays import RayMaker
from mhe_slam_ros.core.schemes.base import Outcomes, Relocation, Scheme
from mhe_slam_ros.core.window.readings import Window


class PaperScheme(Scheme):
    """A landmark's prior is its estimate of `delay` ticks ago."""

    def __init__(
        self, config: Config, landmark_map: LandmarkMap, notices: Notices, delay: int
    ) -> None:
        self._model = Tuning(config)
        self._ipopt = Ipopt(self._model)
        self._horizon = PoseHorizon(config, self._model, self._ipopt, notices)
        self._memory = Memory(config, landmark_map, self._model, delay)
        self._ray_maker = RayMaker(config, self._model.readings)

    def restart(self, pose: Pose) -> None:
        self._horizon.restart(pose)
        self._memory.restart()

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:
        self._memory.load(slots)

    def _advance(self, window: Window, relocation: Relocation | None) -> None:
        if relocation is not None and relocation.moves_map:
            self._memory.forget_unloaded()
        self._horizon.advance(window, relocation)

    def _new_rays(self, seen: Outcomes) -> Table:
        return self._memory.screen(seen, self._ray_maker.rays(seen, self._horizon.first_estimates))
