"""A landmark sensor: its model, with the noise figures and the reach that the user has stated."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import ARRAYS, Array, Value
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.models.landmarks import MODELS, LandmarkModel, Region

Pair = tuple[float, float]
Models = tuple[LandmarkModel, ...]
# A model with one value has each twice. Only a sighting that `vouches` for its limits, and for
# which landmark it is of, may cut a set.
SIGHTING = Layout(values=2, variances=2, limits=2, vouches=1)
VALUES, VARIANCES, LIMITS = (SIGHTING[name] for name in ("values", "variances", "limits"))
VOUCHES = SIGHTING.at("vouches")


def models_of(config: Config) -> Models:
    """Those that the sensors have, each once."""
    names = (each.landmarks.model for each in config.landmark_sensors.values())
    return tuple(MODELS[name] for name in dict.fromkeys(names))


def worsened(sigma: Value, limit: Value, own_sigma: Value, own_limit: Value) -> tuple[Value, Value]:
    """The stated figures, raised to a reading's own. A larger sigma raises the limit in step."""
    worse = np.fmax(np.minimum(own_sigma, MAX_MAGNITUDE) / sigma, 1.0)
    return sigma * worse, np.fmax(limit * worse, np.minimum(own_limit, MAX_MAGNITUDE))


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    model: LandmarkModel
    model_index: int  # in `models_of`
    sigmas: Pair
    limits: Pair
    # What a range r adds to those: this times r to a length, and this over r to a bearing.
    sigma_growth: Pair
    limit_growth: Pair
    reach: Pair  # the least and the greatest range

    @classmethod
    def all_of(cls, config: Config) -> dict[str, Sensor]:
        sensors, models = {}, models_of(config)
        for name, own in config.landmark_sensors.items():
            stated, model = own.landmarks, MODELS[own.landmarks.model]
            parts = [model.noise[0], model.noise[-1]]
            parts += ["lateral" if part == "bearing" else "per_range" for part in parts]
            sigmas = [getattr(stated, f"sigma_{part}") for part in parts]
            limits = [own.limit(f"landmarks.limit_{part}") for part in parts]
            pairs: list[Any] = [
                tuple(each[at : at + 2]) for at in (0, 2) for each in (sigmas, limits)
            ]
            pairs.append((stated.min_range, stated.max_range))
            sensors[name] = cls(name, model, models.index(model), *pairs)
        return sensors

    @property
    def typical_range(self) -> float:
        """A guess, for where no range is measured."""
        return math.sqrt(max(self.reach[0], 0.1) * self.reach[1])

    @cached_property
    def resolution(self) -> Pair:
        """The variances of position and of heading that one typical sighting can tell."""
        distance = self.typical_range
        row = self.row_at(distance)
        region = self.model.region(row[VALUES], np.sqrt(row[VARIANCES]), self.reach, math)
        along, across = (region.far - region.near) / 2, region.spread * distance
        angle = region.spread + region.radius / distance
        return (min(along, across) + region.radius) ** 2, angle**2

    @cached_property
    def readable_ranges(self) -> Pair:
        """The least and the most that a landmark within reach can be read at."""
        least, most = (self.regions(self.row_at(end)[None])[0] for end in self.reach)
        return Region(*least).near - least[-1], Region(*most).far + most[-1]

    def row_at(self, distance: float) -> Array:
        """The `SIGHTING` of a landmark straight ahead."""
        row: Array = self.rows(np.array([self.model.measure(distance, 0.0, math)]))[0]
        return row

    def rows(self, values: Array, reported: Mapping[str, Array] | None = None) -> Array:
        """A `SIGHTING` for each row of values. A `reported` figure can only make it worse."""
        rows = self._plain_row.repeat(len(values), axis=0)
        rows[:, VALUES] = values
        if not (self._grows or reported):
            return rows
        sigmas, limits = np.sqrt(rows[:, VARIANCES]), rows[:, LIMITS]
        if self._grows:
            scales = self._scales(values)
            sigmas += scales * self.sigma_growth
            limits += scales * self.limit_growth
        for column, part in enumerate((self.model.noise[0], self.model.noise[-1])):
            own = ((reported or {}).get(f"{figure}_{part}", 0.0) for figure in ("sigma", "limit"))
            sigmas[:, column], limits[:, column] = worsened(
                sigmas[:, column], limits[:, column], *own
            )
        rows[:, VARIANCES] = sigmas**2
        return rows

    def regions(self, rows: Array) -> Array:
        """A `Region` in each row, for each `SIGHTING`."""
        table = np.empty((len(Region._fields), len(rows)))
        region = self.model.region(rows.T[VALUES], rows.T[LIMITS], self.reach, ARRAYS)
        for row, part in enumerate(region):
            table[row] = part
        return table.T

    @cached_property
    def _plain_row(self) -> Array:
        return np.array([[0.0, 0.0, *np.square(self.sigmas), *self.limits, 1.0]])

    @cached_property
    def _grows(self) -> bool:
        return any(self.sigma_growth + self.limit_growth)

    def _scales(self, values: Array) -> Array:
        """Of the growth. Where no range is read, the worst one counts."""
        ranges = np.full(len(values), self.reach[0])
        if self.model.has_range:
            ranges = self.model.polar(values.T, ARRAYS)[1]
        ranges = np.maximum(ranges, 1e-3)
        parts = (self.model.noise[0], self.model.noise[-1])
        return np.column_stack([1 / ranges if part == "bearing" else ranges for part in parts])
