"""A landmark's enclosure: the polygons, and what one sighting cuts from them.

Sightings are dealt in turn to `outliers` + 1 polygons. A wrong one that is not caught can spoil
only its own polygon, so the truth stays in at least one, and the bound covers them all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    conditional,
    largest,
    length,
    pick,
    rotated,
    smallest,
    unit,
)
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.sets.polygon import SIDES, HalfPlane, Polygon
from mhe_slam_ros.core.sets.sliced_set import NORMALS

MAX_RADIUS = 1e5  # a pose set wider than this cuts nothing
_NOWHERE = 1e8  # the offset of a half-plane that cuts nothing


class Sector(NamedTuple):
    """A sighting's `Region` in the map frame, as it is from any pose in the pose set."""

    apex: Expr
    radius: Expr
    direction: Expr
    spread: Expr
    near: Expr
    far: Expr


def sector(model: LandmarkModel, sighting: Fields) -> Sector:
    x, y, radius, theta, spread = ca.vertsplit(sighting["pose_set"])
    region = model.region(sighting["values"], sighting["limits"], sighting["reach"], ca)
    return Sector(
        ca.vertcat(x, y),
        pick(sighting["vouches"], ca.fmin(radius + region.radius, MAX_RADIUS), MAX_RADIUS),
        unit(theta + region.bearing),
        ca.fmin(spread + region.spread, ca.pi),
        ca.fmax(region.near, 0),
        region.far,
    )


def cut(
    model: LandmarkModel, record: Fields, sighting: Fields, allowed: Sector
) -> tuple[Fields, Expr]:
    """The record's enclosure fields after the cut, and whether the sighting missed."""
    is_cut = record["is_cut"]
    is_usable = allowed.radius < MAX_RADIUS
    # Polygons are kept relative to the first apex: map coordinates may be in the millions.
    origin = pick(ca.mmax(is_cut), record["origin"], allowed.apex)
    allowed = allowed._replace(apex=allowed.apex - origin)
    first, *others = _polygons(record["sides"])
    start = Polygon.around(allowed.apex, allowed.far + allowed.radius + 1e-6)
    sides = ca.vertcat(pick(is_cut[0], first, ca.vertcat(*start)), *others)

    uncut = Polygon(*ca.vertsplit(sides[: 3 * SIDES], SIDES))
    planes = _wedge(allowed) if model.has_direction else _ring(allowed, uncut)
    sides, missed = _cut_by(planes, sides, is_cut, is_usable)

    # A sliced pose set allows less than its disc does.
    offsets = sighting["supports"] - ca.DM(NORMALS) @ origin
    narrow = _by_slices(is_cut.numel())
    sides, missed_slices = narrow(is_usable * sighting["has_supports"], sides, is_cut, offsets)

    # The polygon just cut goes to the back of the queue.
    first, *others = _polygons(sides)
    fields = {
        "origin": origin,
        "sides": pick(is_usable, ca.vertcat(*others, first), record["sides"]),
        "is_cut": pick(is_usable, ca.vertcat(*ca.vertsplit(is_cut)[1:], 1), is_cut),
    }
    return fields, is_usable * ca.fmax(missed, missed_slices)


def _by_slices(polygons: int) -> Callable[..., list[Expr]]:
    """(condition, sides, is_cut, offsets) -> the sides, cut along each of `NORMALS`; a miss."""
    sides, is_cut = ca.SX.sym("sides", 3 * SIDES * polygons), ca.SX.sym("is_cut", polygons)
    offsets = ca.SX.sym("offsets", len(NORMALS))
    planes = [HalfPlane(ca.DM(normal), offsets[row]) for row, normal in enumerate(NORMALS)]
    cut = list(_cut_by(planes, sides, is_cut, 1))
    return conditional("by_slices", [sides, is_cut, offsets], cut, [sides, 0])


def _cut_by(
    planes: list[HalfPlane], sides: Expr, is_cut: Expr, condition: Expr
) -> tuple[Expr, Expr]:
    """The polygons with the first one cut, and whether any of them lies wholly beyond a plane."""
    first, *others = (Polygon(*ca.vertsplit(rows, SIDES)) for rows in _polygons(sides))
    # Most sightings cut nothing from a polygon that many have cut before.
    cuts = [condition * (largest(first.reach_beyond(plane)) > 0) for plane in planes]
    first, is_empty = first.cut(planes, cuts)
    misses = [
        is_cut[index] * (smallest(other.reach_beyond(plane)) > 0)
        for index, other in enumerate(others, start=1)
        for plane in planes
    ]
    return ca.vertcat(*first, *_polygons(sides)[1:]), largest(ca.vertcat(is_empty, *misses))


def _polygons(sides: Expr) -> list[Expr]:
    return list(ca.vertsplit(sides, 3 * SIDES))


def _wedge(allowed: Sector) -> list[HalfPlane]:
    apex, radius, direction, spread, near, far = allowed
    cos, sin = ca.cos(spread), ca.sin(spread)
    flank = pick(spread < ca.pi / 2, 0, _NOWHERE)
    reaches = [
        (rotated(direction, ca.vertcat(-sin, cos)), flank),
        (rotated(direction, ca.vertcat(-sin, -cos)), flank),
        (direction, far),
        (-direction, ca.fmax(-near * cos, -far * cos)),
    ]
    return [HalfPlane(normal, ca.dot(normal, apex) + radius + reach) for normal, reach in reaches]


def _ring(allowed: Sector, polygon: Polygon) -> list[HalfPlane]:
    """Tangents of the outer circle that face the polygon, and a chord of the inner one."""
    apex, radius = allowed.apex, allowed.radius
    x, y = polygon.corners()
    x, y = x - apex[0], y - apex[1]
    distance = ca.sqrt(x**2 + y**2 + 1e-18)
    is_farthest = distance >= ca.mmax(distance)
    outwards = _unit_along(ca.vertcat(ca.dot(is_farthest, x), ca.dot(is_farthest, y)))
    middle = _unit_along(ca.vertcat(ca.mmin(x) + ca.mmax(x), ca.mmin(y) + ca.mmax(y)))
    # Seen from the apex, the polygon lies within this cosine of `middle`, if that is positive.
    cos = ca.mmin((middle[0] * x + middle[1] * y) / distance)
    chord = pick(cos > 0, -ca.fmax(allowed.near - radius, 0) * cos, _NOWHERE)
    reaches = [(outwards, allowed.far + radius), (middle, allowed.far + radius), (-middle, chord)]
    return [HalfPlane(normal, ca.dot(normal, apex) + reach) for normal, reach in reaches]


def _unit_along(vector: Expr) -> Expr:
    return pick(length(vector) > 1e-4, vector / length(vector), ca.DM([1, 0]))
