"""The map as matching needs it, and the landmarks that matching adds to it and takes from it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from mhe_slam_ros.core.association.absences import Absences
from mhe_slam_ros.core.association.grid import Grid
from mhe_slam_ros.core.association.matching import GATE, Points
from mhe_slam_ros.core.association.scans import Scan
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Indices, Pose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap, anchor_variance


class KnownLandmarks:
    def __init__(
        self, landmark_map: LandmarkMap, notices: Notices, on_removal: Callable[[list[int]], None]
    ) -> None:
        self._map, self._notices, self._on_removal = landmark_map, notices, on_removal
        self._grid, self._absences = Grid(), Absences()
        anchors = landmark_map.anchors
        self._anchors = Points(
            np.array([complex(each.x, each.y) for each in anchors]),
            np.array([anchor_variance(each.bound) for each in anchors])[:, None, None] * np.eye(2),
        )
        self._swept = 0
        self._spare: deque[tuple[int, int]] = deque()  # from which tick a slot can be used again
        self.tick = 0
        for name in ("landmarks_forgotten", "landmarks_merged"):
            notices.count(name, 0)
        self.index_all()

    def index_all(self) -> None:
        self.points(np.arange(len(self._map)))

    def around(self, centre: complex, radius: float) -> tuple[Indices, Points]:
        slots = self._grid.around(centre, radius)
        points = self.points(slots)
        is_near = abs(points.places - centre) <= radius
        return slots[is_near], points.part(is_near)

    def sweep(self, followed: Indices) -> None:
        """Estimates move, so each scan files those that are `followed`, and some others in turn."""
        count = min(len(self._map), CONSTANTS.sweep_rows)
        turn = (self._swept + np.arange(count)) % max(len(self._map), 1)
        self._swept += count
        slots = np.array(list({*turn.tolist(), *followed.tolist()}), np.intp)
        unmapped = slots[np.isnan(self.points(slots).places)]
        self.forget(sorted({*unmapped.tolist()} - {*followed.tolist()}))

    def found(self) -> int:
        """The slot of a new landmark."""
        spare = self._spare.popleft()[1] if self._spare and self._spare[0][0] <= self.tick else None
        return self._map.add_unnamed(spare)

    def forget(self, slots: list[int]) -> list[int]:
        """Returns those that could be: not one that a sensor or a survey has named."""
        slots = [slot for slot in dict.fromkeys(slots) if self._map.is_removable(slot)]
        if slots:
            self._notices.count("landmarks_forgotten", len(slots))
            self._remove(slots, None)
        return slots

    def review(self, scan: Scan, map_T_sensor: Pose, seen: Indices, near: Indices) -> list[int]:
        """Remove those `near` that are no longer seen where they should be, and return them."""
        if not len(near) or self._map.is_paused:
            return []
        places, is_seen = self.points(near).places, np.isin(near, seen)
        own = (places - complex(*map_T_sensor[:2])) * np.exp(-1j * map_T_sensor[2])
        missed = self._absences.count(scan.sensor.name, near, np.nan_to_num(own), is_seen)
        if missed.max() < CONSTANTS.vote_memory:
            return []
        # Closer than this, two landmarks would give one and the same detection.
        same = np.sqrt(GATE * np.median(scan.points(map_T_sensor).variances))
        same = max(same, (self._map.config.landmarks.min_spacing or 0.0) / 2)
        removed: list[int] = []
        for row in np.flatnonzero(missed >= CONSTANTS.vote_memory):
            gaps = np.where(is_seen & ~np.isin(near, removed), abs(places - places[row]), np.inf)
            if gaps.min() < same:
                removed += self._merge(int(near[row]), int(near[gaps.argmin()]))
            elif (
                missed[row] > self._map.column("sightings", [near[row]])[0] + CONSTANTS.vote_memory
            ):
                removed += self.forget([int(near[row])])
        return removed

    def _merge(self, *both: int) -> list[int]:
        """The older ID stays, and the younger one goes on leading to it."""
        older, younger = sorted(
            both, key=lambda slot: self._map.is_removable(slot) * self._map.ids.number(slot)
        )
        if not self._map.is_removable(younger):
            return []
        self._notices.count("landmarks_merged")
        self._remove([younger], older)
        self._absences.clear([older])
        return [younger]

    def _remove(self, slots: list[int], successor: int | None) -> None:
        self._on_removal(slots)
        for slot in slots:
            self._map.remove(slot, successor)
            # Its last sightings must first have left the window.
            if slot >= self._map.loaded:
                self._spare.append((self.tick + self._map.config.horizon + 2, slot))
        self._absences.clear(slots)
        self.points(np.array(slots))

    def points(self, slots: Indices) -> Points:
        """NaN for one that has no place. They are filed anew on the way."""
        positions, covariances, is_mapped = self._map.estimates(slots)
        places = np.where(is_mapped, positions @ (1, 1j), np.nan)
        if self._map.ids.removed:
            places[np.isin(slots, list(self._map.ids.removed))] = np.nan
        is_anchor = slots < len(self._anchors.places)
        places[is_anchor], covariances[is_anchor] = self._anchors.part(slots[is_anchor])
        self._grid.put(slots, places)
        return Points(places, covariances)
