"""Notices landmarks that should have been seen, and were not.

No parameter says what a sensor can see. So its rate of detection is learnt, by direction and by
range, and a miss counts for as much as a detection was likely.
"""

from __future__ import annotations

from math import tau

import numpy as np

from mhe_slam_ros.core.association.matching import Places
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask

_SECTORS, _RINGS, _RINGS_PER_OCTAVE, _NEAREST = 24, 32, 3, 0.25


class Absences:
    def __init__(self) -> None:
        self._views: dict[str, Array] = {}  # by sensor: detections and chances, in each cell
        self._missed = np.zeros(0)  # by slot, in a row
        self._seen_at: Places = np.zeros(0, complex)  # by slot, in the sensor's frame

    def count(self, sensor: str, slots: Indices, places: Places, is_seen: Mask) -> Array:
        """How often each has now been missed in a row. `places` are in the sensor's frame."""
        if (lacking := slots.max() + 1 - len(self._missed)) > 0:
            spare = (0, lacking + len(self._missed) // 8)
            self._missed, self._seen_at = np.pad(self._missed, spare), np.pad(self._seen_at, spare)
        detections, chances = self._views.setdefault(sensor, np.zeros((2, _SECTORS * _RINGS)))
        rings = _RINGS_PER_OCTAVE * np.log2(np.maximum(abs(places) / _NEAREST, 1.0))
        sectors = np.floor(np.angle(places) / tau * _SECTORS) % _SECTORS
        cells = (np.minimum(rings.astype(int), _RINGS - 1) * _SECTORS + sectors).astype(np.intp)
        rates = detections[cells] / (chances[cells] + CONSTANTS.repeats)
        # From the very place where it was seen, it can be seen.
        rates[abs(places - self._seen_at[slots]) < CONSTANTS.same_viewpoint * abs(places)] = 1.0
        self._seen_at[slots[is_seen]] = places[is_seen]
        np.add.at(chances, cells, 1.0)
        np.add.at(detections, cells, is_seen)
        self._missed[slots] = np.where(is_seen, 0.0, self._missed[slots] + rates)
        return self._missed[slots]

    def clear(self, slots: list[int]) -> None:
        self._missed[[slot for slot in slots if slot < len(self._missed)]] = 0.0
