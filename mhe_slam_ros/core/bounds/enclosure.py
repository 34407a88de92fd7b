"""A landmark's enclosure: the polygons, and what one sighting cuts from them.

Sightings are dealt in turn to `outliers` + 1 polygons. A wrong one that is not caught can spoil
only its own polygon, so the truth stays in at least one, and the bound covers them all.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.bounds.polygon import SIDES, HalfPlane, Polygon
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    largest,
    length,
    pick,
    rotated,
    smallest,
    unit,
)
from mhe_slam_ros.core.sensors import Sensor

MAX_RADIUS = 1e5  # a pose set wider than this cuts nothing
_NOWHERE = 1e8  # the offset of a half-plane that cuts nothing


class Sector(NamedTuple):
    """Where a sighting allows the landmark, from any pose in the pose set.

    That is within `radius` of a point that lies `near` to `far` from `apex`, and within `spread`
    of `direction`.
    """

    apex: Expr
    radius: Expr
    direction: Expr
    spread: Expr
    near: Expr
    far: Expr


def sector(sensor: Sensor, sighting: Fields, settings: Fields) -> Sector:
    x, y, radius, theta, spread = ca.vertsplit(sighting["pose_set"])
    limit_bearing, limit_range, limit_xy = ca.vertsplit(settings["limits"])
    bearing, distance = sensor.polar(sighting["values"])
    near, far = ca.vertsplit(settings["reach"])
    if sensor.has_range:
        near, far = ca.fmax(distance - limit_range, 0), distance + limit_range
    spread = ca.fmin(spread + limit_bearing, ca.pi) if sensor.has_direction else ca.pi
    radius = ca.fmin(radius + limit_xy, MAX_RADIUS)
    return Sector(ca.vertcat(x, y), radius, unit(theta + bearing), spread, near, far)


def cut(sensor: Sensor, record: Fields, allowed: Sector) -> tuple[Fields, Expr]:
    """The record's enclosure fields after the cut, and whether the sighting missed."""
    is_cut = record["is_cut"]
    is_usable = allowed.radius < MAX_RADIUS
    # Polygons are kept relative to the first apex: map coordinates may be in the millions.
    origin = pick(ca.mmax(is_cut), record["origin"], allowed.apex)
    allowed = allowed._replace(apex=allowed.apex - origin)
    first, *others = (Polygon(*ca.vertsplit(rows, SIDES)) for rows in _polygons(record["sides"]))
    start = Polygon.around(allowed.apex, allowed.far + allowed.radius + 1e-6)
    polygon = uncut = Polygon(*(pick(is_cut[0], *pair) for pair in zip(first, start, strict=True)))

    misses = []
    for plane in _wedge(allowed) if sensor.has_direction else _ring(allowed, polygon):
        # Most sightings cut nothing from a polygon that many have cut before.
        polygon, is_empty = polygon.cut(plane, is_usable * (largest(uncut.reach_beyond(plane)) > 0))
        misses.append(is_empty)
        for index, other in enumerate(others, start=1):
            misses.append(is_cut[index] * (smallest(other.reach_beyond(plane)) > 0))
    missed = is_usable * largest(ca.vertcat(*misses))

    # The polygon just cut goes to the back of the queue.
    fields = {
        "origin": origin,
        "sides": ca.vertcat(*_polygons(record["sides"])[1:], *polygon),
        "is_cut": ca.vertcat(*ca.vertsplit(is_cut)[1:], ca.fmax(is_cut[0], is_usable)),
    }
    return fields, missed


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
