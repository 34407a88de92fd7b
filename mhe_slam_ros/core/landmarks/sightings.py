"""A landmark's own window of sightings, as symbolic columns with a row for each."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    cauchy_weight,
    inverse,
    subroutine,
    symmetric,
    upper,
)
from mhe_slam_ros.core.landmarks.solver import CAUCHY_SIGMAS
from mhe_slam_ros.core.sensors import Ray, Sensor


class Sightings(NamedTuple):
    """The error of row j has variance var_own + var_place·|gradient|². An empty row is zeros."""

    x: Expr
    y: Expr
    ux: Expr
    uy: Expr
    value: Expr  # the range, or the angle of (ux, uy)
    var_own: Expr  # the sensor's noise and the ego heading's
    var_place: Expr  # the ego position's

    @property
    def is_used(self) -> Expr:
        return self.var_own > 0

    @property
    def newest(self) -> Sightings:
        return Sightings(*(column[-1] for column in self))


class Fit(NamedTuple):
    position: Expr
    covariance: Expr
    cost: Expr


def linearize(sensor: Sensor, sightings: Sightings, landmark: Expr) -> tuple[Expr, Expr, Expr]:
    """The Hessian, gradient and cost of the sightings at `landmark`."""
    row, place = ca.SX.sym("row", len(Sightings._fields)), ca.SX.sym("place", 2)
    one = Sightings(*ca.vertsplit(row))
    error = sensor.error(Ray(row[:2], row[2:4], one.value), place)
    slope = ca.gradient(error, place)
    # An empty row gets a harmless variance, and no weight.
    precision = one.is_used / (one.var_own + 1 - one.is_used + one.var_place * ca.sumsqr(slope))
    squared = precision * error**2
    weight = cauchy_weight(squared, CAUCHY_SIGMAS)
    terms = precision * weight * ca.vertcat(upper(slope @ slope.T), slope * error)
    each = subroutine("sighting", [row, place], [ca.vertcat(terms, weight * squared)])
    rows = ca.vertsplit(ca.horzcat(*sightings))
    total = ca.sum2(ca.horzcat(*(each(one_row.T, landmark) for one_row in rows)))
    return symmetric(total[:3]), total[3:5], total[5]


def fit(
    sensor: Sensor, sightings: Sightings, start: Expr, arrival: tuple[Expr, Expr], iterations: int
) -> Fit:
    """Gauss-Newton from `start`. `arrival` is the information and the mean of what has left."""
    information, mean = arrival
    position = start
    for _ in range(iterations):
        hessian, gradient, cost = linearize(sensor, sightings, position)
        covariance = inverse(hessian + information + 1e-12 * ca.DM.eye(2))
        position = position - covariance @ (gradient + information @ (position - mean))
    return Fit(position, covariance, cost)
