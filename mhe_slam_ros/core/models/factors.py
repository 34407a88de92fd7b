"""The residuals with their Jacobians, for many measurements at once."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Expr, Layout
from mhe_slam_ros.core.models import residuals
from mhe_slam_ros.core.models.landmarks import LandmarkModel

# The odometry between a sighting's stamp and its tick, `drift`, adds to the sensor's own noise.
SIGHTING = Layout(offset=3, drift=2, values=2, variances=2)
STEP = Layout(step=3, drift=2)
FIX = Layout(offset=3, measured=3, precisions=3)  # zero precision for a part that is not measured


class Linearised(NamedTuple):
    """In sigmas. With variances of one and no drift, they are the plain errors."""

    errors: Array  # n x parts
    jacobians: Array  # n x parts x unknowns

    @property
    def squared(self) -> Array:
        return np.einsum("ij,ij->i", self.errors, self.errors)


class Factor:
    """Called with a row of unknowns and a row of data for each measurement."""

    def __init__(self, function: ca.Function, compile: bool) -> None:
        self._kernel = Vectorised(function, compile)
        unknowns = function.numel_in(0)
        self._shape = (-1, function.numel_out(0) // (1 + unknowns), 1 + unknowns)

    def __call__(self, unknowns: Array, data: Array) -> Linearised:
        table = self._kernel(unknowns, data).reshape(self._shape)
        return Linearised(table[:, :, 0], table[:, :, 1:])

    @classmethod
    def odometry(cls, compile: bool) -> Factor:
        """Of two poses and a `STEP`."""
        return cls(odometry_function(), compile)

    @classmethod
    def fix(cls, compile: bool) -> Factor:
        """Of a pose and a `FIX`."""
        return cls(_fix_function(), compile)

    @classmethod
    def sighting(cls, model: LandmarkModel, compile: bool) -> Factor:
        """Of a pose and a landmark, and a `SIGHTING`."""
        return cls(sighting_function(model), compile)


@lru_cache
def odometry_function() -> ca.Function:
    poses, (row, data) = ca.SX.sym("poses", 6), STEP.symbols("step")
    error = residuals.odometry_error(poses[:3], poses[3:], data["step"])
    precisions = 1 / data["drift"][[0, 0, 1]]
    return _whitened("odometry", [poses, row], error, ca.jacobian(error, poses), precisions)


@lru_cache
def _fix_function() -> ca.Function:
    pose, (row, data) = ca.SX.sym("pose", 3), FIX.symbols("fix")
    error = residuals.fix_error(pose, data["offset"], data["measured"])
    return _whitened("fix", [pose, row], error, ca.jacobian(error, pose), data["precisions"])


@lru_cache
def sighting_function(model: LandmarkModel) -> ca.Function:
    """For each value: its error, and then that error's row of the Jacobian."""
    state, (row, data) = ca.SX.sym("state", 5), SIGHTING.symbols("sighting")
    sensor, by_base = residuals.mounted(state, data["offset"])
    seen = residuals.SightingResidual.at(model, sensor, state[3:], data["values"])
    drift = residuals.drift_covariance(data["drift"])
    variances = ca.diag(seen.covariance(data["variances"], drift, ca.SX(2, 2)))
    jacobian = ca.horzcat(seen.by_sensor @ by_base, seen.by_landmark)
    return _whitened("sighting", [state, row], seen.error, jacobian, 1 / variances)


def _whitened(
    name: str, inputs: list[Expr], error: Expr, jacobian: Expr, precisions: Expr
) -> ca.Function:
    table = ca.diag(ca.sqrt(precisions)) @ ca.horzcat(error, jacobian)
    return ca.Function(f"{name}_factor", inputs, [ca.densify(ca.vec(table.T))], {"cse": True})
