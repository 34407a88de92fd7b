"""The informativity gate: whether a window fixes a landmark by more than noise could fake."""

from __future__ import annotations

import casadi as ca

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    conditional,
    inverse,
    length,
    pick,
    unit,
)
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.solve.landmark.history import History, fit

# What the gate needs beside the window. `is_adrift`: the pose has no set.
CONTEXT = Layout(limits=2, reach=2, drift_rate=2, is_adrift=1)
_SHUT = [ca.DM.zeros(2), 0]
_NO_ARRIVAL = (ca.DM.zeros(2, 2), ca.DM.zeros(2))


def select(
    model: LandmarkModel, condition: Expr, history: History, context: Expr
) -> tuple[Expr, Expr]:
    """A first solution from the window alone, and whether it is informative.

    The measured rays are tested first, then the solution. A `condition` of 0 skips the work.
    """
    table, (row, given) = (
        ca.SX.sym("table", *ca.horzcat(*history).shape),
        CONTEXT.symbols("context"),
    )
    window = _as_judged(History(*ca.horzsplit(table)), given)
    is_spread = _has_parallax(model, window, given) if model.has_direction else 1
    solve = conditional("first_solution", [table, row], _solve(model, table, given), _SHUT)
    test = conditional("gate", [table, row], solve(is_spread, ca.horzcat(*window), row), _SHUT)
    position, verdict = test(condition, ca.horzcat(*history), context)
    return position, verdict


def _solve(model: LandmarkModel, table: Expr, context: Fields) -> list[Expr]:
    window = History(*ca.horzsplit(table))
    guess, is_unique = (
        (_triangulate(model, window), 1)
        if model.has_direction
        else _trilaterate(model, window, context)
    )
    position, covariance, _ = fit(model, window, guess, _NO_ARRIVAL, 2)
    most_sigma = CONSTANTS.gate_sigma_per_distance * distance(position, window.newest)
    is_fixed = ca.trace(covariance) < most_sigma**2
    return [position, is_unique * is_fixed * is_in_reach(position, window.newest, context["reach"])]


def is_in_reach(position: Expr, newest: History, reach: Expr) -> Expr:
    return (distance(position, newest) > reach[0] / 2) * (distance(position, newest) < 2 * reach[1])


def distance(position: Expr, sighting: History) -> Expr:
    return length(position - ca.vertcat(sighting.x, sighting.y))


def _as_judged(history: History, context: Fields) -> History:
    """With no position ever measured, the gate counts only the drift of a second.

    The rest is common to the robot and the whole map, and would soon keep every landmark waiting.
    """
    is_adrift, (drift_xy, drift_theta) = context["is_adrift"], ca.vertsplit(context["drift_rate"])
    return history._replace(
        var_xy=pick(is_adrift, ca.fmin(history.var_xy, drift_xy), history.var_xy),
        var_theta=pick(is_adrift, ca.fmin(history.var_theta, drift_theta), history.var_theta),
    )


def _wrong_by(model: LandmarkModel, newest: History, context: Fields) -> Expr:
    """The most by which the newest direction, or else range, is taken to be wrong."""
    limit = ca.fmin(context["limits"][0], CONSTANTS.gate_sigmas * ca.sqrt(newest.variance))
    region = model.region([newest.value], [limit], context["reach"], ca)
    return region.spread if model.has_direction else (region.far - region.near) / 2


def _has_parallax(model: LandmarkModel, history: History, context: Fields) -> Expr:
    """Whether the newest ray and an older one differ by more than both can be wrong."""
    by_headings = CONSTANTS.gate_sigmas * ca.sqrt(history.var_theta + history.var_theta[-1])
    wrong_by = 2 * _wrong_by(model, history.newest, context) + by_headings
    directions = history.directions(model)
    # A sine is less than its angle, so this errs towards waiting.
    parallax = ca.fabs(ca.sin(directions - directions[-1]))
    return ca.mmax(history.is_used * (parallax > ca.fmin(wrong_by, 0.9)))


def _triangulate(model: LandmarkModel, history: History) -> Expr:
    """The point nearest to all rays."""
    newest, directions = history.newest, history.directions(model)
    weight = history.is_used / (history.variance + history.var_theta + 1 - history.is_used)
    normals = ca.horzcat(-ca.sin(directions), ca.cos(directions))
    offsets = normals[:, 0] * (history.x - newest.x) + normals[:, 1] * (history.y - newest.y)
    weighted = (normals * ca.repmat(weight, 1, 2)).T
    nearest = inverse(weighted @ normals + 1e-9 * ca.DM.eye(2)) @ (weighted @ offsets)
    return ca.vertcat(newest.x, newest.y) + nearest


def _trilaterate(model: LandmarkModel, history: History, context: Fields) -> tuple[Expr, Expr]:
    """Ranges from a line fit a point and its mirror image. Fit both, and wait for a winner."""
    share = history.is_used / (history.variance + history.var_xy + 1 - history.is_used)
    share /= ca.sum1(share)
    centre = ca.vertcat(ca.dot(share, history.x), ca.dot(share, history.y))
    x, y = history.x - centre[0], history.y - centre[1]
    axis = unit(ca.atan2(2 * ca.dot(share, x * y), ca.dot(share, x**2 - y**2)) / 2)
    normal = ca.vertcat(-axis[1], axis[0])
    along, across = axis[0] * x + axis[1] * y, normal[0] * x + normal[1] * y

    ranges = ca.if_else(history.is_used, model.polar([history.value], ca)[1], 0)
    power = x**2 + y**2 - ranges**2
    foot = ca.dot(share, along * power) / (2 * ca.dot(share, along**2) + 1e-12)
    height = ca.sqrt(ca.fabs(ca.dot(share, -power) - foot**2))
    left, right = (
        fit(model, history, centre + foot * axis + side * height * normal, _NO_ARRIVAL, 3)
        for side in (1, -1)
    )

    # No range tells the two apart unless the path has left the line, by more than it can be wrong.
    off_line = 2 * ca.fabs(across) - _wrong_by(model, history.newest, context)
    has_left_line = ca.mmax(
        history.is_used * (off_line > CONSTANTS.gate_sigmas * history.var_xy**0.5)
    )
    best, worst = ca.fmin(left.cost, right.cost), ca.fmax(left.cost, right.cost)
    agree = ca.sumsqr(left.position - right.position) < ca.trace(left.covariance)
    is_decided = ca.logic_or(agree, worst > 2 * best + CONSTANTS.gate_sigmas**2)
    winner = ca.if_else(left.cost <= right.cost, left.position, right.position)
    return winner, has_left_line * is_decided
