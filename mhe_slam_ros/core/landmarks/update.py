"""The landmark kernel: one sighting meets one record. Cut, gate and solve, in one function."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.bounds import enclosure
from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, Layout, length, symmetric, total
from mhe_slam_ros.core.landmarks.mhe import LandmarkMhe
from mhe_slam_ros.core.landmarks.record import (
    DISSENTS,
    FAILED,
    KEPT,
    MISSED,
    SETTINGS,
    SIGHTING,
    SOLVED,
    record_layout,
)
from mhe_slam_ros.core.landmarks.rls import RecursiveLeastSquares
from mhe_slam_ros.core.landmarks.solver import Solver, Viewpoint, viewpoint
from mhe_slam_ros.core.sensors import SENSORS, Sensor

_DISSENT_SIGMAS = 7.0  # errors within limits of 3 sigma, of the sensor and the pose, stay below
_OUTLIER_SIGMAS = 6.0
_TOO_WIDE = 4.0  # a sighting's wedge, against what the statistical test allows


@lru_cache
def update_function(
    model: str, horizon: int, polygons: int, solves: bool
) -> tuple[ca.Function, Layout]:
    """(record, sighting, settings) -> (record, outcome), and the layout of a record.

    Without `solves` it keeps the enclosure only, and a scheme supplies the estimates.
    """
    sensor = SENSORS[model]
    solver: Solver = (
        RecursiveLeastSquares(sensor)
        if sensor.sightings_to_fix == 1
        else LandmarkMhe(sensor, max(horizon, sensor.sightings_to_fix))
    )
    layout = record_layout(polygons, {"last_stamp": 1, **solver.fields} if solves else {})
    record_row, record = layout.symbols("record")
    sighting_row, sighting = SIGHTING.symbols("sighting")
    settings_row, settings = SETTINGS.symbols("settings")

    allowed = enclosure.sector(sensor, sighting, settings)
    changes, missed = enclosure.cut(sensor, record, allowed)
    changes["sightings"] = record["sightings"] + 1
    changes["support"] = record["support"] + 1
    changes["probation"] = ca.fmax(record["probation"] - 1, 0)
    outcome = KEPT
    if solves:
        view, values = viewpoint(record, sighting, settings), sighting["values"]
        solved, passes = solver.update(record, values, view, settings)
        changes |= solved
        changes["is_mapped"] = ca.logic_or(record["is_mapped"], passes)
        changes["theory_bound"] = 0  # a loaded one was for the estimate that has just moved
        changes["last_stamp"] = sighting["stamp"]
        dissents, is_outlier = _test(sensor, record, values, view, allowed, settings)
        outcome = ca.if_else(dissents, DISSENTS, ca.if_else(passes, SOLVED, KEPT))
        missed = ca.logic_or(missed, is_outlier)

    updated = layout.pack(record | changes)
    is_finite = ca.fabs(total(updated)) < ca.inf
    outcome = ca.if_else(missed, MISSED, ca.if_else(is_finite, outcome, FAILED))
    inputs = [record_row, sighting_row, settings_row]
    outputs = [updated, ca.densify(outcome)]
    return ca.Function("landmark_update", inputs, outputs, {"cse": True}), layout


def _test(
    sensor: Sensor,
    record: Fields,
    values: Expr,
    view: Viewpoint,
    allowed: enclosure.Sector,
    settings: Fields,
) -> tuple[Expr, Expr]:
    """Whether the sighting dissents from the estimate, and whether it is an outlier.

    Outliers are the enclosure's to find, unless the pose set is too wide for it to catch much.
    """
    error, by_pose, by_landmark = sensor.linearized(view.pose, values, record["position"])
    covariance = symmetric(record["covariance"])
    spread = by_pose @ view.covariance @ by_pose.T + by_landmark @ covariance @ by_landmark.T
    part = dict(zip(("bearing", "range", "xy"), ca.vertsplit(settings["limits"]), strict=True))
    tolerance = ca.vertcat(*(part[name] for name in sensor.noise))
    tolerance += _OUTLIER_SIGMAS * ca.sqrt(ca.diag(spread))

    distance = length(record["position"] - view.pose[:2])
    wedge = allowed.radius + (distance * allowed.spread if sensor.has_direction else 0)
    width = ca.mmax(tolerance / ca.sqrt(ca.sum2(by_landmark**2)))
    is_off = ca.mmax(ca.fabs(error) > tolerance)
    variances = ca.diag(spread) + settings["variances"][: error.numel()]
    dissents = ca.mmax(error**2 > _DISSENT_SIGMAS**2 * variances)
    is_known = covariance[0, 0] > 0
    return is_known * dissents, is_known * (wedge > _TOO_WIDE * width) * is_off
