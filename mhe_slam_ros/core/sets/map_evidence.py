"""Turns sightings of mapped landmarks into constraints on the pose."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models import factors
from mhe_slam_ros.core.models.sensor import LIMITS, VARIANCES, VOUCHES, models_of
from mhe_slam_ros.core.schemes.base import Poses
from mhe_slam_ros.core.sets.belief import MapEvidence
from mhe_slam_ros.core.sets.contractor import Constraints, ways_of
from mhe_slam_ros.core.sets.sliced_set import NORMALS
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings, Window, factor_rows


class _View(NamedTuple):
    """Those of one instant's sightings whose landmarks have a bound."""

    sightings: Sightings
    slots: Indices
    regions: Array
    landmarks: Array
    fits_estimate: Mask


class EvidenceGatherer:
    """A view with few landmarks cannot outvote a wrong one, so the views before it join in."""

    def __init__(self, config: Config, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        self._factors = [
            factors.Factor.sighting(each, config.compile) for each in models_of(config)
        ]
        self._quorum = CONSTANTS.quorum * (config.landmarks.outliers + 1)
        self._earlier: list[_View] = []  # newest first

    def restart(self) -> None:
        self._earlier = []

    def gather(
        self,
        window: Window,
        seen: list[Sightings],
        poses: Poses,
        since: int,
        motion: Callable[[float, float], Motion],
    ) -> dict[int, MapEvidence]:
        """By tick, from the sightings that have just arrived. None from before `since` count."""
        evidence, since = {}, max(since, window.ticks[0].number)
        for sightings in seen:
            view = self._view(sightings, poses.at(sightings.tick)[:3])
            if view is None or sightings.tick < since:
                continue
            views, fitting = [view], int(view.fits_estimate.sum())
            for earlier in self._earlier if fitting else ():
                if fitting < self._quorum and earlier.sightings.tick >= since:
                    views.append(earlier)
                    fitting += int(earlier.fits_estimate.sum())
            if fitting:
                self._earlier = [view, *self._earlier[: self._quorum - 1]]
            evidence[sightings.tick] = _joined(views, window.at(sightings.tick).stamp, motion)
        return evidence

    def _view(self, sightings: Sightings, pose: Array) -> _View | None:
        slots = np.array(sightings.slots)
        rows = np.flatnonzero(self._map.are_bounded(slots) * sightings.rows[:, VOUCHES])
        if not len(rows) or sightings.offset.limit_xy == inf:
            return None
        corners = self._map.enclosures(slots[rows]).reshape(len(rows), -1, 2)
        landmarks = (corners @ NORMALS.T).max(axis=1)
        if len(rows) > CONSTANTS.cuts_per_tick:
            tightest = np.argsort(landmarks.sum(axis=1))[: CONSTANTS.cuts_per_tick]
            rows, landmarks = rows[tightest], landmarks[tightest]
        slots, seen = slots[rows], sightings.rows[rows]

        # Cutting less is always safe, so one that is well past its limit by the estimate does not.
        states = np.empty((len(rows), 5))
        states[:, :3], states[:, 3:] = pose, self._map.estimates(slots)[0]
        factor = self._factors[sightings.sensor.model_index]
        errors = factor(states, factor_rows(seen, sightings.offset)).errors
        limits = seen[:, LIMITS] / np.sqrt(seen[:, VARIANCES])
        fits = (abs(errors) - limits).max(axis=1) <= CONSTANTS.robust_sigmas
        return _View(sightings, slots, sightings.sensor.regions(seen), landmarks, fits)


def _joined(
    views: list[_View], stamp: float, motion: Callable[[float, float], Motion]
) -> MapEvidence:
    """The first is of the tick at `stamp`, and odometry leads back to the others."""
    parts = []
    for view in views:
        offset = view.sightings.offset
        if view is not views[0]:
            offset = motion(stamp, view.sightings.stamp).then(view.sightings.mount)
        if offset.limit_xy < inf:
            parts.append(
                (ways_of(offset, view.regions), view.landmarks, view.fits_estimate, view.slots)
            )
    ways, landmarks, fits, slots = (np.concatenate(each) for each in zip(*parts, strict=True))
    return MapEvidence(Constraints(ways, landmarks), fits, len(set(slots[fits].tolist())))
