"""A sighting as the paper has it: a vector in the sensor's frame, with additive noise.

With a direction alone that is the unit vector. With a range too it is the landmark's position,
which the paper calls its range model.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import ARRAYS, Array, Ops, Value
from mhe_slam_ros.core.models import factors
from mhe_slam_ros.core.models.landmarks import MODELS, Bearing
from mhe_slam_ros.core.models.sensor import SIGHTING
from mhe_slam_ros.core.paper.plane import Points, as_pairs


class UnitVector(Bearing):
    """Two unit vectors at an angle e are the chord 2·sin(e/2) apart."""

    def error(self, x: Value, y: Value, values: Value, ops: Ops) -> tuple[Value, ...]:
        return (2 * ops.sin(super().error(x, y, values, ops)[0] / 2),)


UNIT_VECTOR = UnitVector()
# A vector, with the limit and the sigma of its noise in the terms of a `Region`.
VECTOR = np.dtype([("value", complex), ("limits", float, 3), ("sigmas", float, 3)])


class Vectors:
    def __init__(self, config: Config) -> None:
        stated = config.landmarks
        self.model, self._reach = MODELS[stated.model], (stated.min_range, stated.max_range)
        self.are_unit_vectors = not self.model.has_range
        self.min_range, self.max_range = max(stated.min_range, 1e-9), stated.max_range
        model = UNIT_VECTOR if self.are_unit_vectors else MODELS["position"]
        self.factor = factors.Factor.sighting(model, config.compile)

    def vectors(self, rows: Array) -> np.ndarray:
        """Rows of `SIGHTING` as a table of `VECTOR`."""
        table, model, values = np.empty(len(rows), VECTOR), self.model, rows.T[:2]
        bearings, ranges = model.polar(values, ARRAYS)
        table["value"] = np.exp(1j * bearings) * (ranges if model.has_range else 1.0)
        sigmas = np.sqrt(rows.T[SIGHTING["variances"]])
        for name, noise in (("limits", rows.T[SIGHTING["limits"]]), ("sigmas", sigmas)):
            sizes, region = table[name].T, model.region(values, noise, self._reach, ARRAYS)
            sizes[0], sizes[2] = region.spread, region.radius
            sizes[1] = (
                np.maximum(region.far - ranges, ranges - region.near) if model.has_range else 0.0
            )
        return table

    def factor_rows(self, offsets: Array, values: Points) -> Array:
        """For `factor`, with variances of one."""
        rows = np.ones((len(values), factors.SIGHTING.size))
        rows[:, :3], rows[:, 3:5] = offsets, 0.0
        rows[:, 5:7] = np.angle(values)[:, None] if self.are_unit_vectors else as_pairs(values)
        return rows

    def limits(
        self, vectors: np.ndarray, shift: Array, swing: Array, nearest: Array | float
    ) -> Array:
        """ξ̄: how far each vector can be from what an assumed sensor pose would see without noise.

        That pose is within `shift` and `swing` of the true one, and at least one of the two is
        `nearest` or more from the landmark.
        """
        spread, along, radius = vectors["limits"].T
        if not self.are_unit_vectors:
            return along + radius + shift + np.abs(vectors["value"]) * _chord(spread + swing)
        sine = shift / nearest
        return _chord(spread + swing + np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.pi))

    def variances(self, vectors: np.ndarray, var_theta: Array) -> tuple[Array, Array]:
        """Of the noise along and across each vector, when the sensor's heading has `var_theta`."""
        spread, along, radius = (vectors["sigmas"] ** 2).T
        return along + radius, radius + np.abs(vectors["value"]) ** 2 * (spread + var_theta)


def _chord(angle: Array) -> Array:
    """How far apart two unit vectors can be that differ by at most `angle`."""
    return 2 * np.sin(np.minimum(angle, np.pi) / 2)
