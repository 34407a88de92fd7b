"""The informativity gate: whether a window fixes a landmark by more than noise could fake."""

from __future__ import annotations

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    conditional,
    inverse,
    length,
    pick,
    unit,
)
from mhe_slam_ros.core.landmarks.record import SETTINGS
from mhe_slam_ros.core.landmarks.sightings import Sightings, fit
from mhe_slam_ros.core.sensors import Sensor

_SIGMAS = 5.0
_SECONDS_BETWEEN_SIGHTINGS = 1.0
_MAX_RELATIVE_SIGMA = 0.25  # of the distance; beyond, the linearisation means little
_MIRROR_COST_MARGIN = 30.0  # in squared sigmas
_SHUT = [ca.DM.zeros(2), 0]
_NO_ARRIVAL = (ca.DM.zeros(2, 2), ca.DM.zeros(2))


def select(
    sensor: Sensor, condition: Expr, sightings: Sightings, is_adrift: Expr, settings: Fields
) -> tuple[Expr, Expr]:
    """A first solution from the window alone, and whether it is informative.

    The measured rays are tested first, then the solution. A `condition` of 0 skips the work.
    """
    table, adrift = ca.SX.sym("table", *ca.horzcat(*sightings).shape), ca.SX.sym("adrift")
    row, given = SETTINGS.symbols("settings")
    window = _as_judged(sensor, Sightings(*ca.horzsplit(table)), adrift, given)
    is_spread = _has_parallax(window, given) if sensor.has_direction else 1
    solve = conditional("first_solution", [table, row], _solve(sensor, table, given), _SHUT)
    test = conditional(
        "gate", [table, adrift, row], solve(is_spread, ca.horzcat(*window), row), _SHUT
    )
    position, verdict = test(condition, ca.horzcat(*sightings), is_adrift, SETTINGS.pack(settings))
    return position, verdict


def _solve(sensor: Sensor, table: Expr, settings: Fields) -> list[Expr]:
    window = Sightings(*ca.horzsplit(table))
    guess, is_unique = (
        (_triangulate(window), 1)
        if sensor.has_direction
        else _trilaterate(sensor, window, settings)
    )
    position, covariance, _ = fit(sensor, window, guess, _NO_ARRIVAL, 2)
    is_fixed = (
        ca.trace(covariance) < (_MAX_RELATIVE_SIGMA * _distance(position, window.newest)) ** 2
    )
    return [position, is_unique * is_fixed * is_in_reach(position, window.newest, settings)]


def is_in_reach(position: Expr, newest: Sightings, settings: Fields) -> Expr:
    min_range, max_range = ca.vertsplit(settings["reach"])
    distance = _distance(position, newest)
    return (distance > min_range / 2) * (distance < 2 * max_range)


def _distance(position: Expr, sighting: Sightings) -> Expr:
    return length(position - ca.vertcat(sighting.x, sighting.y))


def _as_judged(
    sensor: Sensor, sightings: Sightings, is_adrift: Expr, settings: Fields
) -> Sightings:
    """With no position ever measured, the gate counts only the drift between sightings.

    The rest is common to the robot and the whole map, and would soon keep every landmark waiting.
    """
    drift_xy, drift_theta = ca.vertsplit(_SECONDS_BETWEEN_SIGHTINGS * settings["drift"])
    most_own = settings["variances"][0] + sensor.has_direction * drift_theta
    return sightings._replace(
        var_own=pick(is_adrift, ca.fmin(sightings.var_own, most_own), sightings.var_own),
        var_place=pick(is_adrift, ca.fmin(sightings.var_place, drift_xy), sightings.var_place),
    )


def _has_parallax(sightings: Sightings, settings: Fields) -> Expr:
    """Whether the newest ray and an older one differ by more than both can be wrong."""
    newest = sightings.newest
    heading_var = ca.fmax(sightings.var_own - settings["variances"][0], 0)
    by_sensor = ca.fmin(settings["limits"][0], _SIGMAS * ca.sqrt(settings["variances"][0]))
    wrong_by = 2 * by_sensor + _SIGMAS * ca.sqrt(heading_var + heading_var[-1])
    parallax = ca.fabs(newest.ux * sightings.uy - newest.uy * sightings.ux)
    # A sine is less than its angle, so this errs towards waiting.
    return ca.mmax(sightings.is_used * (parallax > ca.fmin(wrong_by, 0.9)))


def _triangulate(sightings: Sightings) -> Expr:
    """The point nearest to all rays."""
    newest = sightings.newest
    weight = sightings.is_used / (sightings.var_own + 1 - sightings.is_used)
    normals = ca.horzcat(-sightings.uy, sightings.ux)
    offsets = normals[:, 0] * (sightings.x - newest.x) + normals[:, 1] * (sightings.y - newest.y)
    weighted = (normals * ca.repmat(weight, 1, 2)).T
    nearest = inverse(weighted @ normals + 1e-9 * ca.DM.eye(2)) @ (weighted @ offsets)
    return ca.vertcat(newest.x, newest.y) + nearest


def _trilaterate(sensor: Sensor, sightings: Sightings, settings: Fields) -> tuple[Expr, Expr]:
    """Ranges from a line fit a point and its mirror image. Fit both, and wait for a winner."""
    share = sightings.is_used / (sightings.var_own + sightings.var_place + 1 - sightings.is_used)
    share /= ca.sum1(share)
    centre = ca.vertcat(ca.dot(share, sightings.x), ca.dot(share, sightings.y))
    x, y = sightings.x - centre[0], sightings.y - centre[1]
    axis = unit(ca.atan2(2 * ca.dot(share, x * y), ca.dot(share, x**2 - y**2)) / 2)
    normal = ca.vertcat(-axis[1], axis[0])
    along, across = axis[0] * x + axis[1] * y, normal[0] * x + normal[1] * y

    power = x**2 + y**2 - sightings.value**2
    foot = ca.dot(share, along * power) / (2 * ca.dot(share, along**2) + 1e-12)
    height = ca.sqrt(ca.fabs(ca.dot(share, -power) - foot**2))
    left, right = (
        fit(sensor, sightings, centre + foot * axis + side * height * normal, _NO_ARRIVAL, 3)
        for side in (1, -1)
    )

    # No range tells the two apart unless the path has left the line, by more than it can be wrong.
    off_line = 2 * ca.fabs(across) - settings["limits"][1]
    has_left_line = ca.mmax(sightings.is_used * (off_line > _SIGMAS * sightings.var_place**0.5))
    best, worst = ca.fmin(left.cost, right.cost), ca.fmax(left.cost, right.cost)
    agree = ca.sumsqr(left.position - right.position) < ca.trace(left.covariance)
    is_decided = ca.logic_or(agree, worst > 2 * best + _MIRROR_COST_MARGIN)
    winner = ca.if_else(left.cost <= right.cost, left.position, right.position)
    return winner, has_left_line * is_decided
