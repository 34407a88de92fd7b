"""The keys of `scheme: auto`: all landmarks of a sparse view, and a spread of a crowded one.

The others are estimated by themselves, each in a submap that moves with the keys around it.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import ARRAYS, Indices, Mask
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.submaps import Submaps
from mhe_slam_ros.core.solve.joint.mapping import Mapping
from mhe_slam_ros.core.solve.joint.problem import Problem
from mhe_slam_ros.core.solve.joint.smoother import NEVER, JointWindow
from mhe_slam_ros.core.window.readings import Sightings


class Keys:
    def __init__(self, smoother: JointWindow, mapping: Mapping, landmark_map: LandmarkMap) -> None:
        self._smoother, self._mapping, self._map = smoother, mapping, landmark_map

    def select(self, sightings: Sightings) -> list[int]:
        """The places of the sightings of keys, once the view has enough of them."""
        slots = np.array(sightings.slots)
        until = self._map.column("key_until", slots)
        if min(until.tolist()) == NEVER:
            return list(range(len(slots)))
        is_key = until == NEVER
        is_mapped, sensor = self._map.are_mapped(slots), sightings.sensor
        bearings, ranges = sensor.model.polar(sightings.rows.T, ARRAYS)
        points = np.exp(1j * bearings) * (
            ranges if sensor.model.has_range else sensor.typical_range
        )
        chosen = ~is_key
        if len(slots) > CONSTANTS.crowded_view:
            # A new landmark stays in view longest, and has lost no correlation yet.
            is_short = 2 * is_key.sum() < CONSTANTS.keys_in_view
            chosen = _spread(points, is_key, chosen & (is_short | ~is_mapped))
        self._promote(slots[chosen])
        is_key |= chosen

        is_unseen = (self._map.column("sightings", slots) + self._map.column("submap", slots)) == 0
        if (is_new := is_unseen & ~is_key & ~is_mapped).any():
            submap = self.submap(set(slots[is_key].tolist()), float(abs(points).max()))
            self._map.set_column("submap", slots[is_new], submap)
        return [*is_key.nonzero()[0].tolist()]

    def submap(self, keys: set[int], spacing: float) -> int:
        """The one that the robot is in. A new one begins once it is `spacing` from the last."""
        smoother = self._smoother
        distances = np.hypot(*(smoother.origins()[:, :2] - smoother.poses[-1, :2]).T)
        if len(distances) >= CONSTANTS.max_submaps:
            return int(distances.argmin()) + 1
        if not len(distances) or distances[-1] >= spacing:
            smoother.submaps.append((smoother.newest, keys))
            origins, covariances = self._map.submaps
            self._map.submaps = Submaps(
                np.vstack([origins, smoother.poses[-1]]), np.vstack([covariances, covariances[-1:]])
            )
        return len(smoother.submaps)

    def gather(self, slots: Indices) -> None:
        """Put those that lie in the map frame itself into a submap, so that they can be moved."""
        is_fixed = (self._map.column("key_until", slots) < NEVER) & (
            self._map.column("submap", slots) == 0
        )
        if is_fixed.any():
            self._map.settle(slots[is_fixed], self.submap(set(), 0.0))

    def publish(self, problem: Problem) -> None:
        """Where the submaps are now."""
        smoother, arrival = self._smoother, self._smoother.arrival
        if smoother.submaps and not self._map.is_paused:
            entries = arrival.origin_entries(range(len(arrival.origins))).reshape(-1, 3)
            recent = np.tile(
                problem.newest_covariance, (len(smoother.submaps) - len(entries), 1, 1)
            )
            covariances = np.vstack([np.zeros((1, 3, 3)), problem.own_covariances(entries), recent])
            self._map.submaps = Submaps(np.vstack([np.zeros(3), smoother.origins()]), covariances)

    def make_room(self) -> None:
        """Near the limit, keys out of view that stand closest to another go back to the pool."""
        smoother, arrival, spare = (
            self._smoother,
            self._smoother.arrival,
            CONSTANTS.keys_retired,
        )
        if len(arrival.landmarks) < CONSTANTS.max_keys - spare:
            return
        slots = np.array(list(arrival.landmarks))
        points = arrival.best[arrival.landmark_entries(slots.tolist())].view(complex)
        # Only against later ones, so that of two neighbours one stays.
        gaps = np.where(np.tri(len(slots), dtype=bool), np.inf, abs(points[:, None] - points)).min(
            axis=1
        )
        gaps[np.isin(slots, smoother.rows["slot"])] = np.inf
        leaving = np.argsort(gaps)[:spare]
        leaving = leaving[gaps[leaving] < np.inf]
        origins = self._map.submaps.origins[1:, :2] @ (1, 1j)
        for slot, point in zip(slots[leaving].tolist(), points[leaving], strict=True):
            self._mapping.remove(slot)
            self._map.settle([slot], int(abs(origins - point).argmin()) + 1 if len(origins) else 0)
            self._map.set_column("key_until", [slot], smoother.newest + 1)

    def release(self) -> None:
        """Hand every key, and every landmark of a submap, back to the pool in the map frame."""
        every = slice(len(self._map))
        is_key = self._map.column("key_until", every) == NEVER
        self._map.settle(np.flatnonzero(is_key | (self._map.column("submap", every) > 0)))
        self._map.set_column("key_until", np.flatnonzero(is_key), self._smoother.newest + 1)
        self._map.submaps = Submaps()

    def _promote(self, slots: Indices) -> None:
        landmark_map = self._map
        for slot in slots[landmark_map.are_mapped(slots)].tolist():
            submap = int(landmark_map.column("submap", [slot])[0])
            positions, covariances, _ = landmark_map.estimates([slot], with_origins=False)
            self._mapping.take_over(
                [slot], positions, covariances[0], submap - 1 if submap else None
            )
        landmark_map.settle(slots)
        landmark_map.set_column("key_until", slots, NEVER)


def _spread(points: np.ndarray, is_key: Mask, is_candidate: Mask) -> Mask:
    """Enough candidates to fill the view, each as far as can be from the keys before it."""
    chosen = np.zeros(len(points), bool)
    for _ in range(min(CONSTANTS.keys_in_view - is_key.sum(), is_candidate.sum())):
        gaps = abs(points[:, None] - points[is_key | chosen]).min(axis=1, initial=np.inf)
        chosen[np.where(is_candidate & ~chosen, gaps, -1.0).argmax()] = True
    return chosen
