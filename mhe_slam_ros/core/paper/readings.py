"""A sighting as the paper has it: a vector in the sensor's frame, with additive noise.

With a direction alone that is the unit vector. With a range too it is the landmark's position,
which the paper calls its range model.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array, Ops, Value
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.rows import as_table
from mhe_slam_ros.core.kernels.symbolic import Expr, Layout, unit
from mhe_slam_ros.core.models.landmarks import MODELS, Bearing, LandmarkModel
from mhe_slam_ros.core.models.sensor import SIGHTING
from mhe_slam_ros.core.paper.plane import Table


class UnitVector(Bearing):
    """Two unit vectors at an angle e are the chord 2·sin(e/2) apart."""

    def error(self, x: Value, y: Value, values: Value, ops: Ops) -> tuple[Value, ...]:
        return (2 * ops.sin(super().error(x, y, values, ops)[0] / 2),)


UNIT_VECTOR = UnitVector()
# A vector, with the limit and the sigma of its noise in the terms of a `Region`.
VECTOR = np.dtype([("value", complex), ("limits", float, 3), ("sigmas", float, 3)])


class Noise(NamedTuple):
    """Of a table of `VECTOR`, or of one as symbols."""

    length: Value
    limits: Value
    sigmas: Value
    ops: Ops

    @classmethod
    def of(cls, vectors: Table) -> Noise:
        return cls(abs(vectors["value"]), vectors["limits"].T, vectors["sigmas"].T, np)

    @classmethod
    def of_row(cls, vector: Expr) -> Noise:
        value, limits, sigmas = Layout.of(VECTOR).fields(vector).values()
        return cls(ca.norm_2(value), ca.vertsplit(limits), ca.vertsplit(sigmas), ca)

    def limit(self, shift: Value, swing: Value, nearest: Value | None) -> Value:
        """ξ̄: how far the vector can be from what an assumed sensor pose would see without noise.

        That pose is within `shift` and `swing` of the true one. For a unit vector, at least one of
        the two is `nearest` or more from the landmark; for any other that is None.
        """
        (spread, along, radius), ops = self.limits, self.ops
        if nearest is None:
            return along + radius + shift + self.length * self._chord(spread + swing)
        sine = shift / nearest
        return self._chord(spread + swing + ops.arcsin(ops.fmin(sine, 1)) + (sine >= 1) * np.pi)

    def variances(self, var_theta: Value) -> tuple[Value, Value]:
        """Along and across the vector, when the sensor's heading has `var_theta`."""
        spread, along, radius = (sigma**2 for sigma in self.sigmas)
        return along + radius, radius + self.length**2 * (spread + var_theta)

    def _chord(self, angle: Value) -> Value:
        """How far apart two unit vectors can be that differ by at most `angle`."""
        return 2 * self.ops.sin(self.ops.fmin(angle, np.pi) / 2)


class Vectors:
    def __init__(self, config: Config) -> None:
        stated = config.landmarks
        self.model, self.reach = MODELS[stated.model], (stated.min_range, stated.max_range)
        self.are_unit_vectors = not self.model.has_range
        self.min_range, self.max_range = max(stated.min_range, 1e-9), stated.max_range
        self._kernel = Vectorised(vector_function(self.model), config.compile)

    def vectors(self, rows: Array) -> Table:
        """Rows of `SIGHTING` as a table of `VECTOR`."""
        return as_table(self._kernel(rows, self.reach), VECTOR)


@lru_cache
def vector_function(model: LandmarkModel) -> ca.Function:
    """(`SIGHTING`, the sensor's reach) -> `VECTOR`"""
    (row, sighting), reach = SIGHTING.symbols("sighting"), ca.SX.sym("reach", 2)
    bearing, distance = model.polar(sighting["values"], ca)
    fields = {"value": unit(bearing) * (distance if model.has_range else 1.0)}
    for name, noise in (("limits", sighting["limits"]), ("sigmas", sighting["variances"] ** 0.5)):
        region = model.region(sighting["values"], noise, reach, ca)
        along = ca.fmax(region.far - distance, distance - region.near) if model.has_range else 0.0
        fields[name] = ca.vertcat(region.spread, along, region.radius)
    return ca.Function("vector", [row, reach], [Layout.of(VECTOR).pack(fields)])
