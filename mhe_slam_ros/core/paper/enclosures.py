"""What the paper's method asks of the enclosures, as CasADi expressions.

`corners` has a column for each corner of each polygon, which is NaN while that is not cut. `fmin`
and `fmax` pass over those.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import Expr, largest, smallest
from mhe_slam_ros.core.map.record import record_layout
from mhe_slam_ros.core.paper.problem import ESTIMATE_ROW
from mhe_slam_ros.core.sets.polygon import SIDES, Polygon, shift_function


def corner_symbols(polygons: int) -> Expr:
    return ca.SX.sym("corners", 2, SIDES * polygons)


def reach(corners: Expr, point: Expr) -> Expr:
    """The distance to the farthest corner of any polygon; `inf` with none."""
    return ca.fmin(ca.sqrt(largest(ca.sum1((corners - point) ** 2).T)), ca.inf)


def clearance(corners: Expr, origin: Expr, direction: Expr) -> Expr:
    """A distance that no polygon comes within, measured along a unit vector."""
    return ca.fmax(smallest((corners - origin).T @ direction), 0)


@lru_cache
def projected_function(polygons: int) -> ca.Function:
    """(a point, corners) -> the point moved into each polygon in turn, so no farther from truth."""
    corners, start = corner_symbols(polygons), ca.SX.sym("point", 2)
    point = start
    for each in ca.horzsplit(corners, SIDES):
        point = point + shift_function()(point, each)
    return ca.Function("projected", [start, corners], [point])


@lru_cache
def prior_function(polygons: int, projects: bool) -> ca.Function:
    """(a record's first fields, an `ESTIMATE`, the first guess) -> the prior, then the corners."""
    record_row, record = record_layout(polygons, {}).symbols("r")
    (row, prior), guess = ESTIMATE_ROW.symbols("estimate"), ca.SX.sym("guess", 2)
    each = (Polygon(*ca.vertsplit(one, SIDES)) for one in ca.vertsplit(record["sides"], 3 * SIDES))
    corners = ca.horzcat(
        *(
            ca.if_else(is_cut, ca.horzcat(*polygon.corners()).T + record["origin"], ca.DM.nan())
            for polygon, is_cut in zip(each, ca.vertsplit(record["is_cut"]), strict=True)
        )
    )
    is_known = prior["is_known"]
    place = start = ca.if_else(is_known, prior["position"], guess)
    if projects:
        place = projected_function(polygons)(start, corners)

    # A mere guess has the second moment of the corners about it as its covariance.
    offsets = ca.if_else(ca.fabs(corners) < ca.inf, corners - place, 0)
    scatter = offsets @ offsets.T / ca.fmax(SIDES * ca.sum1(record["is_cut"]), 1)
    stands, has_bound = is_known * ca.mmin(place == start), is_known * (prior["bound"] < ca.inf)
    prior |= {
        "position": place,
        "covariance": ca.if_else(stands, prior["covariance"], ca.vec(scatter)),
        "bound": ca.if_else(has_bound, prior["bound"], reach(corners, place)),
        "is_known": 1,
    }
    outputs = [ca.veccat(ESTIMATE_ROW.pack(prior), corners)]
    return ca.Function("prior", [record_row, row, guess], outputs, {"cse": True})
