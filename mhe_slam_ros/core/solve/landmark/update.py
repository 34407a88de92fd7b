"""The landmark kernel: one sighting meets one record. Cut, gate and solve, in one function."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    inverse,
    length,
    symmetric,
    total,
    upper,
)
from mhe_slam_ros.core.map.record import (
    DISAGREES,
    FAILED,
    GATED,
    HEAD,
    KEPT,
    MISSED,
    SOLVED,
    UPDATE,
    record_layout,
)
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.residuals import SightingResidual
from mhe_slam_ros.core.models.sensor import Models
from mhe_slam_ros.core.sets import enclosure
from mhe_slam_ros.core.solve.landmark.mhe import LandmarkMhe
from mhe_slam_ros.core.solve.landmark.rls import RecursiveLeastSquares
from mhe_slam_ros.core.solve.landmark.viewpoint import Viewpoint, viewpoint


@lru_cache
def update_function(
    models: Models, index: int, horizon: int | None, outliers: int
) -> tuple[ca.Function, Layout]:
    """(record, `UPDATE`) -> (record, outcome), and the layout of a record, for one model.

    With no `horizon` it keeps the enclosure only.
    """
    model, needed = models[index], models[index].sightings_to_fix
    solvers = [_solver(each, horizon, place) for place, each in enumerate(models) if horizon]
    solver = solvers[index] if solvers else None
    own_fields = {name: size for each in solvers for name, size in each.fields.items()}
    layout = record_layout(outliers + 1, own_fields)
    (record_row, record), (sighting_row, sighting) = layout.symbols("r"), UPDATE.symbols("u")
    if len(models) > 1 and solver and solver.fields:
        record = _handed_over(
            record, solver.fields, record["is_mapped"] * (record["model"] != index)
        )

    allowed = enclosure.sector(model, sighting)
    changes, missed = enclosure.cut(model, record, sighting, allowed)
    changes["model"] = index
    changes["sightings"] = record["sightings"] + 1
    changes["support"] = record["support"] + 1
    changes["probation"] = ca.fmax(record["probation"] - 1, 0)
    outcome = KEPT
    if solver:
        view = viewpoint(record, sighting)
        solved, passes = solver.update(
            record, sighting, view, changes["support"] >= needed + outliers
        )
        solved["is_mapped"] = ca.logic_or(record["is_mapped"], passes)
        solved["theory_bound"] = 0  # a loaded one was for the estimate that has just moved
        solved["last_stamp"] = sighting["stamp"]
        is_key = sighting["tick"] < record["key_until"]
        # The solver's own fields start afresh when a key is handed back.
        kept = {
            name: ca.if_else(is_key, record[name], solved[name])
            for name in solved
            if name in HEAD.sizes
        }
        changes |= solved | kept
        disagrees, is_gated = _test(model, record, sighting, view, allowed)
        outcome = ca.if_else(disagrees, DISAGREES, ca.if_else(passes, SOLVED, KEPT))
        outcome = ca.if_else(is_key, KEPT, ca.if_else(is_gated, GATED, outcome))

    updated = layout.pack(record | changes)
    outcome = ca.if_else(ca.fabs(total(updated)) < ca.inf, outcome, FAILED)
    outcome = ca.if_else(missed, MISSED, ca.if_else(sighting["is_refused"], GATED, outcome))
    outputs = [updated, ca.densify(outcome)]
    return ca.Function(
        "landmark_update", [record_row, sighting_row], outputs, {"cse": True}
    ), layout


def _solver(model: LandmarkModel, horizon: int, place: int) -> LandmarkMhe | RecursiveLeastSquares:
    if model.sightings_to_fix == 1:
        return RecursiveLeastSquares(model)
    return LandmarkMhe(model, max(horizon, model.sightings_to_fix), f"window_{place}")


def _handed_over(record: Fields, fields: dict[str, int], condition: Expr) -> Fields:
    """An MHE that goes on from another model's estimate has that as its arrival cost."""
    fresh = {name: ca.DM.zeros(size) for name, size in fields.items()}
    fresh["arrival_information"] = upper(inverse(symmetric(record["covariance"])))
    fresh["arrival_mean"] = record["position"]
    return record | {name: ca.if_else(condition, fresh[name], record[name]) for name in fresh}


def _test(
    model: LandmarkModel,
    record: Fields,
    sighting: Fields,
    view: Viewpoint,
    allowed: enclosure.Sector,
) -> tuple[Expr, Expr]:
    """Whether the sighting disagrees with the estimate, and whether it is left out for that.

    Outliers are the enclosure's to find, unless the pose set is too wide for it to catch much.
    """
    seen = SightingResidual.at(model, view.pose, record["position"], sighting["values"])
    covariance, parts = symmetric(record["covariance"]), seen.error.numel()
    of_estimates = ca.diag(seen.covariance(ca.SX(2, 1), view.covariance, covariance))
    tolerance = sighting["limits"][:parts] + CONSTANTS.gate_sigmas * ca.sqrt(of_estimates)

    distance = length(record["position"] - view.pose[:2])
    wedge = allowed.radius + (distance * allowed.spread if model.has_direction else 0)
    width = ca.mmax(tolerance / ca.sqrt(ca.sum2(seen.by_landmark**2)))
    is_too_wide = wedge > CONSTANTS.gate_sigmas * width
    # The sensor and the estimates may each be off by the gate before the two disagree.
    variances = of_estimates + sighting["variances"][:parts]
    disagrees = ca.mmax(seen.error**2 > 2 * CONSTANTS.gate_sigmas**2 * variances)
    is_known = covariance[0, 0] > 0
    return is_known * disagrees, is_known * is_too_wide * ca.mmax(ca.fabs(seen.error) > tolerance)
