"""A landmark's own window of sightings, as symbolic columns with a row for each."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import Expr, subroutine, symmetric, upper
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.models.residuals import SightingResidual, drift_covariance
from mhe_slam_ros.core.solve.gauss_newton import unrolled


class History(NamedTuple):
    """Sightings of one value each, with the sensor's pose. An empty row is zeros."""

    x: Expr
    y: Expr
    theta: Expr
    value: Expr
    variance: Expr  # of the value
    var_xy: Expr  # of the pose
    var_theta: Expr

    @property
    def is_used(self) -> Expr:
        return self.variance > 0

    @property
    def newest(self) -> History:
        return History(*(column[-1] for column in self))

    def directions(self, model: LandmarkModel) -> Expr:
        return self.theta + model.polar([self.value], ca)[0]


class LandmarkFit(NamedTuple):
    position: Expr
    covariance: Expr
    cost: Expr  # before the last step


def linearise(model: LandmarkModel, history: History, landmark: Expr) -> tuple[Expr, Expr, Expr]:
    """The Hessian, gradient and cost of the sightings at `landmark`."""
    row, place = ca.SX.sym("row", len(History._fields)), ca.SX.sym("place", 2)
    one = History(*ca.vertsplit(row))
    seen = SightingResidual.at(model, row[:3], place, [one.value])
    of_pose = drift_covariance([one.var_xy, one.var_theta])
    # An empty row gets a harmless variance, and no weight.
    precision = one.is_used / seen.covariance(one.variance + 1 - one.is_used, of_pose, ca.SX(2, 2))
    squared, gradient = precision * seen.error**2, seen.by_landmark.T
    weight = cauchy_weight(squared)
    terms = precision * weight * ca.vertcat(upper(gradient @ gradient.T), gradient * seen.error)
    each = subroutine("sighting", [row, place], [ca.vertcat(terms, weight * squared)])
    rows = ca.vertsplit(ca.horzcat(*history))
    total = ca.sum2(ca.horzcat(*(each(one_row.T, landmark) for one_row in rows)))
    return symmetric(total[:3]), total[3:5], total[5]


def fit(
    model: LandmarkModel, history: History, start: Expr, arrival: tuple[Expr, Expr], iterations: int
) -> LandmarkFit:
    """`arrival` is the information and the mean of what has left the window."""
    costs = []

    def terms(position: Expr) -> tuple[Expr, Expr]:
        hessian, gradient, cost = linearise(model, history, position)
        costs.append(cost)
        return hessian, gradient

    return LandmarkFit(*unrolled(terms, start, arrival, iterations), costs[-1])
