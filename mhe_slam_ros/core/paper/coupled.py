"""The paper's baseline: one MHE over the poses and the landmarks together, with no gate.

A landmark with no sighting in the window has only its prior, so it is left out of the problem and
keeps its estimate. The paper proves no bound for this scheme.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.paper.base import PaperScheme
from mhe_slam_ros.core.paper.gate import Gate
from mhe_slam_ros.core.paper.horizon import LandmarkTerms
from mhe_slam_ros.core.paper.plane import Points, Table, is_positive_definite, outer
from mhe_slam_ros.core.paper.problem import sighting_terms
from mhe_slam_ros.core.paper.rays import Bundle, pose_effects
from mhe_slam_ros.core.schemes.base import Outcomes, Poses, Relocation
from mhe_slam_ros.core.window.readings import Window


class CoupledScheme(PaperScheme):
    lag = 0  # a tick's sightings must be at hand for the next tick's pose

    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        super().__init__(config, landmark_map, notices, config.horizon)
        self._map = landmark_map
        self._gate = Gate(self._model, config.horizon, notices)
        self._informative = 0

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        self._advance(window, relocation)
        ticks = self._horizon.ticks
        bundle = self._memory.window(ticks[0].number)
        self._informative = 0
        if bundle is None:
            self._horizon.solve()
        else:
            self._solve_with(bundle, ticks[0].number, ticks[-1].number)
        return self._horizon.ego()

    def update_map(self, window: Window, seen: Outcomes) -> int:
        self._memory.add_rays(self._new_rays(seen))
        return self._informative

    def _solve_with(self, bundle: Bundle, oldest: int, now: int) -> None:
        rays = bundle.rays
        # With no gate, a mere guess would pull at the poses, and without fixes drag them away.
        estimates, corners = self._memory.priors(now, bundle, from_rays=True)
        sightings = sighting_terms(self._model.readings, rays["seen"], rays["offset"])
        sightings["tick"], sightings["landmark"] = rays["tick"] - oldest, bundle.owner
        solution = self._horizon.solve(
            LandmarkTerms(sightings, estimates, self._start(bundle, estimates))
        )
        if solution is None:
            return

        is_informative = self._is_informative(bundle, corners, now)
        self._informative = int(is_informative.sum())
        estimates["position"] = solution.state.landmarks
        estimates["covariance"] = solution.spread.landmarks
        estimates["bound"] = np.inf
        estimates["informativity"] = np.maximum(
            estimates["informativity"] + is_informative, self._map.informativity(bundle.slots)
        )
        is_sound = is_positive_definite(*estimates["covariance"].reshape(-1, 4).T[[0, 1, 3]])
        self._memory.write(now, bundle.slots[is_sound], estimates[is_sound])
        if not solution.is_placed:
            last = rays[bundle.starts + bundle.sizes - 1]
            effects = pose_effects(last, estimates["position"] - last["origin"])
            estimates["covariance"] += outer(effects, effects)
        is_mapped = is_sound & (estimates["informativity"] > 0)
        self._memory.publish(bundle.slots[is_mapped], estimates[is_mapped])

    def _start(self, bundle: Bundle, priors: Table) -> Points:
        """Where the landmarks would be, were the poses as first estimated."""
        weights, places = self._model.landmark, priors["position"]
        if not self._model.readings.are_unit_vectors:
            return places.copy()
        arrival = weights.arrival(len(self._horizon.ticks) - 1)
        crossings, _ = self._memory.crossings(bundle, places, arrival / weights.misfit)
        return np.where(np.isfinite(crossings), crossings, places)

    def _is_informative(self, bundle: Bundle, corners: Array, now: int) -> Mask:
        """The gate holds back no update here. It only tells when a landmark counts as mapped."""
        is_confirmed = self._memory.is_confirmed(bundle.slots)
        if not self._model.readings.are_unit_vectors:
            return is_confirmed
        return is_confirmed & self._gate.passes_as_measured(now, bundle, corners)
