"""The terms of the window's cost, as Gauss-Newton normal equations."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.sightings import Residuals
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array

TURN, VAR_XY, VAR_THETA = map(Link._fields.index, ("theta", "var_xy", "var_theta"))
_SIGHTING_SIGMAS = 3.0
_ODOMETRY_SIGMAS = 3.0
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_STEP_SLOPES = np.hstack([-np.eye(3), np.eye(3)])


def sighting_weights(squared: Array) -> Array:
    """Cauchy's."""
    return 1 / (1 + squared / _SIGHTING_SIGMAS**2)


def odometry_weights(squared: Array) -> Array:
    """Cauchy's too, so that a wheel that slips gives way to the landmarks."""
    return 1 / (1 + squared / _ODOMETRY_SIGMAS**2)


def odometry_residuals(poses: Array, steps: Array) -> Residuals:
    """A row of `steps` is a `Link`. The Jacobian's columns are those of both poses."""
    moved = poses[1:] - poses[:-1]
    cos, sin = np.cos(poses[:-1, 2]), np.sin(poses[:-1, 2])
    errors = moved - steps[:, :3]
    errors[:, 0] = moved[:, 0] - cos * steps[:, 0] + sin * steps[:, 1]
    errors[:, 1] = moved[:, 1] - sin * steps[:, 0] - cos * steps[:, 1]
    # These are the body-frame error and its slopes, turned into the map frame.
    jacobians = np.empty((len(steps), 3, 6))
    jacobians[:] = _STEP_SLOPES
    jacobians[:, 0, 2], jacobians[:, 1, 2] = moved[:, 1], -moved[:, 0]
    scale = steps[:, [VAR_XY, VAR_XY, VAR_THETA]] ** -0.5
    return Residuals(errors * scale, jacobians * scale[:, :, None])


class NormalEquations:
    """Half the cost is about gradient·δ + δ·hessian·δ / 2."""

    def __init__(self, size: int) -> None:
        self.hessian, self.gradient = np.zeros((size, size)), np.zeros(size)

    def add(self, columns: Indices, residuals: Residuals, weights: Array) -> None:
        """`columns` has a row for each residual: the unknowns that it depends on."""
        weighted = residuals.jacobians.transpose(0, 2, 1) * weights[:, None, None]
        self._scatter(
            columns, weighted @ residuals.jacobians, weighted @ residuals.errors[:, :, None]
        )

    def add_absolutes(self, terms: Array) -> None:
        """`AbsoluteTerms` of the poses that the unknowns begin with."""
        if terms.any():
            columns = np.arange(3 * len(terms)).reshape(-1, 3)
            self._scatter(columns, terms[:, _SYMMETRIC], terms[:, 6:])

    def _scatter(self, columns: Indices, hessians: Array, gradients: Array) -> None:
        size = len(self.gradient)
        cells = columns[:, :, None] * size + columns[:, None, :]
        self.hessian += np.bincount(cells.ravel(), hessians.ravel(), size**2).reshape(size, size)
        self.gradient += np.bincount(columns.ravel(), gradients.ravel(), size)
