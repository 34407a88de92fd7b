"""The constraint of a sighting on one slice of a pose set, as CasADi functions."""

from __future__ import annotations

from functools import lru_cache
from math import sin, tau

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    conditional,
    largest,
    length,
    rotated,
    smallest,
    subroutine,
    unit,
)
from mhe_slam_ros.core.sets.disc_set import ROUNDING
from mhe_slam_ros.core.sets.polygon import HalfPlane, Polygon
from mhe_slam_ros.core.sets.sliced_set import NORMALS, SLICE

# The first five of a `Motion` to the sensor, and a `Region`.
WAY = Layout(arm=2, turn=1, limit_xy=1, limit_theta=1, bearing=1, spread=1, near=1, far=1, radius=1)
_NORMALS = ca.DM(NORMALS)
_SIDES, _HALF = len(NORMALS), len(NORMALS) // 2
_OPPOSITE = [(side + _HALF) % _SIDES for side in range(_SIDES)]
_FAR = 1e12  # metres; a half-plane this far out cuts nothing


@lru_cache
def forwards_function() -> ca.Function:
    """(slice, `WAY`) -> the supports of where the way can end."""
    (slice_row, poses), (way_row, way) = SLICE.symbols("slice"), WAY.symbols("way")
    ends = poses["supports"] + _of_way(poses, way)
    return ca.Function("forwards", [slice_row, way_row], [ends], {"cse": True})


@lru_cache
def backwards_function() -> ca.Function:
    """(slice, `WAY`, a landmark's supports) -> the positions from which the way ends there.

    With none, all are -inf.
    """
    (slice_row, poses), (way_row, way) = SLICE.symbols("slice"), WAY.symbols("way")
    landmark = ca.SX.sym("landmark", len(NORMALS))
    inputs, supports = [slice_row, way_row, landmark], poses["supports"]
    allowed = landmark + _of_way(poses, way)[_OPPOSITE]

    # The fixed normals fit a thin wedge badly, and a ring not at all.
    is_ring, is_finite = way["spread"] >= ca.pi, largest(supports) < ca.inf
    is_thin = way["spread"] * way["far"] < (way["far"] - way["near"]) / 4
    edge = ca.SX.sym("edge", 3)
    outputs = [_clipped(poses, way, landmark, edge[:2], edge[2])]
    clip = conditional("clip", [*inputs, edge], outputs, [supports])
    edges = [(is_thin, each) for each in _flanks(poses, way)]
    chord = conditional("chord", inputs, [_chord(poses, way, landmark)], [ca.DM.zeros(3)])
    clipped = supports
    for applies, each in [*edges, (is_ring, chord(is_ring, *inputs)[0])]:
        clipped = ca.fmin(clipped, clip(applies, *inputs, each)[0])
    is_awkward = ca.logic_or(is_thin, is_ring) * is_finite * (way["far"] > 0)
    refined = conditional("refined", inputs, [clipped], [supports])
    allowed = ca.fmin(allowed, refined(is_awkward, *inputs)[0])
    return ca.Function("backwards", inputs, [_or_nothing(allowed)], {"cse": True})


@lru_cache
def tightened_function() -> ca.Function:
    """(supports) -> the same polygon with every side touching it; -inf if it is empty.

    Each side is drawn in to the nearest corner of any two sides around it.
    """
    ring, step = ca.SX.sym("ring", _SIDES - 3), tau / _SIDES
    own = _HALF - 2  # the side's place among its neighbours
    corners = [
        sin(on * step) / sin((back + on) * step) * ring[own - back]
        + sin(back * step) / sin((back + on) * step) * ring[own + on]
        for back in range(1, _HALF)
        for on in range(1, _HALF - back)
    ]
    side = subroutine("side", [ring], [smallest(ca.vertcat(ring[own], *corners)) + ROUNDING])
    supports = ca.SX.sym("supports", _SIDES)
    rings = ([(at + k) % _SIDES for k in range(-own, own + 1)] for at in range(_SIDES))
    tight = ca.vertcat(*(side(supports[each]) for each in rings))
    return ca.Function("tightened", [supports], [_or_nothing(tight)])


def _or_nothing(supports: Expr) -> Expr:
    """-inf if two opposite sides have crossed. Until it is tightened, an empty one may pass."""
    is_open = smallest(supports[:_HALF] + supports[_HALF:]) >= 0
    return ca.fmin(supports, ca.if_else(is_open, ca.inf, -ca.inf))


def _of_way(poses: Fields, way: Fields) -> Expr:
    return _of_arm(poses, way, _NORMALS) + _of_sector(poses, way, _NORMALS)


def _of_arc(centre: Expr, spread: Expr, normals: Expr) -> Expr:
    """The supports of the unit vectors within `spread` of the unit vector `centre`."""
    cosine, sine = ca.vertsplit(unit(ca.fmin(spread, ca.pi)))
    is_whole = normals.shape[0] == _SIDES  # then the second half are the opposites of the first
    some = normals[:_HALF, :] if is_whole else normals
    along, across = some @ centre, ca.fabs(some @ ca.vertcat(-centre[1], centre[0])) * sine
    if is_whole:
        along, across = ca.vertcat(along, -along), ca.vertcat(across, across)
    return ca.fmax(along * cosine + across, 2 * (along >= cosine) - 1)


def _of_arm(poses: Fields, way: Fields, normals: Expr) -> Expr:
    """From the base to the sensor, with all the slack of the way."""
    arm = way["arm"]
    arc = _of_arc(rotated(arm / length(arm), unit(poses["theta"])), poses["spread"], normals)
    return length(arm) * arc + (way["radius"] + way["limit_xy"] + ROUNDING)


def _fan(poses: Fields, way: Fields) -> tuple[Expr, Expr]:
    """The middle and the spread of the directions that the sighting may have in the map."""
    spread = poses["spread"] + way["limit_theta"] + way["spread"]
    return poses["theta"] + way["turn"] + way["bearing"], spread


def _of_sector(poses: Fields, way: Fields, normals: Expr) -> Expr:
    middle, spread = _fan(poses, way)
    arc = _of_arc(unit(middle), spread, normals)
    return ca.fmax(ca.fmax(way["near"], 0) * arc, way["far"] * arc)


def _flanks(poses: Fields, way: Fields) -> list[Expr]:
    """Directions, each with the least that the sighting advances along it."""
    middle, spread = _fan(poses, way)
    least = ca.if_else(spread < ca.pi / 2, 0, -_FAR)
    return [ca.vertcat(unit(middle + side * (ca.pi / 2 - spread)), least) for side in (1, -1)]


def _chord(poses: Fields, way: Fields, landmark: Expr) -> Expr:
    """The same for a ring, where the slice lies to one side of the landmark."""
    x, y = _polygon(
        landmark + poses["supports"][_OPPOSITE] + _of_arm(poses, way, -_NORMALS)
    ).corners()
    scale = 1 / ca.sqrt(x**2 + y**2 + 1e-18)
    middle = unit(ca.atan2(ca.dot(scale, y), ca.dot(scale, x)))
    cos = smallest((middle[0] * x + middle[1] * y) * scale)
    return ca.vertcat(middle, ca.if_else(cos > 0, ca.fmax(way["near"], 0) * cos, -_FAR))


def _clipped(poses: Fields, way: Fields, landmark: Expr, normal: Expr, least: Expr) -> Expr:
    """The slice's supports after the half-plane that one such direction gives; -inf for none."""
    x, y = _polygon(landmark).corners()
    offset = largest(normal[0] * x + normal[1] * y) + _of_arm(poses, way, -normal.T) - least
    polygon, plane = _polygon(poses["supports"]), HalfPlane(normal, offset)
    return ca.if_else(
        smallest(polygon.reach_beyond(plane)) > 0, -ca.inf, polygon.drawn_in(plane).offset
    )


def _polygon(supports: Expr) -> Polygon:
    return Polygon(_NORMALS[:, 0], _NORMALS[:, 1], supports)
