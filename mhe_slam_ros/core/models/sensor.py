"""A landmark sensor: its model, with the noise figures and the reach that the user has stated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import ARRAYS, Array
from mhe_slam_ros.core.models.landmarks import MODELS, LandmarkModel, Region

Pair = tuple[float, float]


@dataclass(frozen=True)
class Sensor:
    """Kernels take two values for each sighting, so a model with one has its figures twice."""

    model: LandmarkModel
    variances: Pair
    limits: Pair
    reach: Pair  # the least and the greatest range

    @classmethod
    def of(cls, config: Config) -> Sensor:
        stated = config.landmarks
        model = MODELS[stated.model]
        parts = (model.noise[0], model.noise[-1])
        first, last = (getattr(stated, f"sigma_{part}") ** 2 for part in parts)
        limits = [config.limit(f"landmarks.limit_{part}") for part in parts]
        return cls(
            model, (first, last), (limits[0], limits[1]), (stated.min_range, stated.max_range)
        )

    @property
    def typical_range(self) -> float:
        """A guess, for where no range is measured."""
        return math.sqrt(max(self.reach[0], 0.1) * self.reach[1])

    @cached_property
    def resolution(self) -> Pair:
        """The variances of position and of heading that one typical sighting can tell."""
        distance = self.typical_range
        values = self.model.measure(distance, 0.0, math)
        region = self.model.region(values, np.sqrt(self.variances), self.reach, math)
        along, across = (region.far - region.near) / 2, region.spread * distance
        angle = region.spread + region.radius / distance
        return (min(along, across) + region.radius) ** 2, angle**2

    def regions(self, rows: Array) -> Array:
        """A `Region` in each row, for each row of values, variances and limits."""
        table = np.empty((len(Region._fields), len(rows)))
        for row, part in enumerate(self.model.region(rows.T[:2], rows.T[4:], self.reach, ARRAYS)):
            table[row] = part
        return table.T
