"""The residual of each kind of measurement, as CasADi expressions. All Jacobians derive from them.

A residual is predicted minus measured, and knows nothing of noise or loss. An `offset` leads from
the base to the sensor.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.geometry import between, compose, wrap
from mhe_slam_ros.core.kernels.symbolic import Expr
from mhe_slam_ros.core.models.landmarks import LandmarkModel


def odometry_error(before: Expr, after: Expr, step: Expr) -> Expr:
    """e = before⁻¹ ⊕ after - step. Headings are continuous, so nothing is wrapped."""
    return ca.vertcat(*between(before, after, ca)) - step[:3]


def fix_error(pose: Expr, offset: Expr, measured: Expr) -> Expr:
    """e = pose ⊕ offset - measured"""
    x, y, theta = compose(pose, offset, ca)
    return ca.vertcat(x - measured[0], y - measured[1], wrap(theta - measured[2], ca))


def sighting_error(model: LandmarkModel, map_T_sensor: Expr, landmark: Expr, values: Expr) -> Expr:
    """e = h(map_T_sensor⁻¹ ⊕ landmark) - values"""
    x, y, _ = between(map_T_sensor, (landmark[0], landmark[1], 0.0), ca)
    return ca.vertcat(*model.error(x, y, values, ca))


class SightingResidual(NamedTuple):
    error: Expr
    by_sensor: Expr  # the Jacobian by the sensor's pose
    by_landmark: Expr

    @classmethod
    def at(
        cls, model: LandmarkModel, map_T_sensor: Expr, landmark: Expr, values: Expr
    ) -> SightingResidual:
        pose, place = ca.SX.sym("pose", 3), ca.SX.sym("place", 2)
        error = sighting_error(model, pose, place, values)
        parts = [error, ca.jacobian(error, pose), ca.jacobian(error, place)]
        return cls(*ca.substitute(parts, [pose, place], [ca.SX(map_T_sensor), ca.SX(landmark)]))

    def covariance(self, variances: Expr, of_sensor: Expr, of_landmark: Expr) -> Expr:
        """Of the error, from the sensor's noise and the errors of its pose and of the landmark."""
        return (
            ca.diag(variances[: self.error.numel()])
            + self.by_sensor @ of_sensor @ self.by_sensor.T
            + self.by_landmark @ of_landmark @ self.by_landmark.T
        )


def mounted(pose: Expr, offset: Expr) -> tuple[Expr, Expr]:
    """The sensor's pose, and its Jacobian by the base's."""
    base = ca.SX.sym("base", 3)
    sensor = ca.vertcat(*compose(base, offset, ca))
    sensor, jacobian = ca.substitute([sensor, ca.jacobian(sensor, base)], [base], [pose[:3]])
    return sensor, jacobian


def drift_covariance(variances: Expr) -> Expr:
    """Of a pose, from the variance of its position along each axis and that of its heading."""
    return ca.diag(ca.vertcat(variances[0], variances[0], variances[1]))
