"""The terms of a window's cost, and the kernels that linearise them by the shared residuals."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.kernels.symbolic import Expr, Layout
from mhe_slam_ros.core.models import residuals
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.paper.readings import UNIT_VECTOR

# Each step of odometry is a turn and a move, and a full fix a heading and a position.
TURN, MOVE, HEADING, POSITION, ANCHOR, SIGHTING = range(6)
TERM = np.dtype(
    [
        ("tick", np.int64),  # place in the window
        ("kind", float),
        ("offset", complex),  # with `turn`: the sensor, or the next pose, in that tick's frame
        ("turn", float),
        ("value", complex),  # what was measured
        ("limit", float),  # of its noise
        ("variance", float),  # of its noise, along one axis
        ("var_xy", float),  # of a sighting: the variance of where the sensor and the anchor are
        ("anchor", complex),
        ("landmark", np.int64),  # place among the problem's landmarks
    ]
)
# With a weight of one, over the term's own pose and then the next pose or the landmark.
LINEARISED = Layout(hessian=36, gradient=6, squared=1, variance=1)


@lru_cache
def pose_function() -> ca.Function:
    """(six unknowns, a `TERM` of odometry or of a fix) -> `LINEARISED`"""
    state, (row, term) = ca.SX.sym("state", 6), Layout.of(TERM).symbols("term")
    offset = ca.vertcat(term["offset"], term["turn"])
    errors = ca.vertcat(
        residuals.odometry_error(state[:3], state[3:], offset),
        residuals.fix_error(state[:3], offset, term["value"][[0, 1, 0]]),
    )
    error = errors * (term["kind"] == ca.DM([MOVE, MOVE, TURN, POSITION, POSITION, HEADING]))
    return _linearised("pose_term", [state, row], error, term["variance"])


@lru_cache
def sighting_function(is_unit_vector: bool) -> ca.Function:
    """The same for a sighting, of an anchor or of a landmark."""
    state, (row, term) = ca.SX.sym("state", 6), Layout.of(TERM).symbols("term")
    sensor, _ = residuals.mounted(state, ca.vertcat(term["offset"], term["turn"]))
    place, value = ca.if_else(term["kind"] == ANCHOR, term["anchor"], state[3:5]), term["value"]
    model, values = MODELS["position"], value
    if is_unit_vector:
        model, values = UNIT_VECTOR, ca.atan2(value[1], value[0])
    error, _, by_landmark = residuals.SightingResidual.at(model, sensor, place, values)
    variance = term["variance"] + term["var_xy"] * ca.sumsqr(by_landmark[0, :])
    return _linearised("sighting_term", [state, row], error, variance)


def _linearised(name: str, inputs: list[Expr], error: Expr, variance: Expr) -> ca.Function:
    jacobian = ca.jacobian(error, inputs[0])
    fields = {
        "hessian": ca.densify(jacobian.T @ jacobian),
        "gradient": jacobian.T @ error,
        "squared": ca.sumsqr(error),
        "variance": variance,
    }
    return ca.Function(name, inputs, [LINEARISED.pack(fields)], {"cse": True})
