"""The constraint of a sighting on one slice of a pose set, as CasADi functions.

A slice comes as its middle heading, a unit vector, and its supports.
"""

from __future__ import annotations

from functools import lru_cache
from math import sin, tan, tau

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
from mhe_slam_ros.core.sets.polygon import HalfPlane
from mhe_slam_ros.core.sets.sliced_set import DIRECTIONS, NORMALS
from mhe_slam_ros.core.sets.slicing import polygon_of

# The first five of a `Motion` to the sensor, and a `Region`.
WAY = Layout(arm=2, turn=1, limit_xy=1, limit_theta=1, bearing=1, spread=1, near=1, far=1, radius=1)
# What is the same in that for every slice. The arm swings by the slice's own spread, and the
# sighting fans out by more. Both arcs are unit vectors: the middle, and the cosine and sine.
_WAY = Layout(
    arm=2, swing=2, arm_length=1, slack=1, middle=2, fan=2, near=1, far=1, is_ring=1, is_thin=1
)
_NORMALS = ca.DM(NORMALS)
_HALF = DIRECTIONS // 2
_OPPOSITE = [(side + _HALF) % DIRECTIONS for side in range(DIRECTIONS)]
_FAR = 1e12  # metres; a half-plane this far out cuts nothing
_STEEP = 1e12  # a slope that serves as a step


@lru_cache
def prepared() -> ca.Function:
    """(`WAY`, the spread of a slice) -> the way as the functions below take it."""
    (row, way), spread = WAY.symbols("way"), ca.SX.sym("spread")
    fields = {
        "arm": way["arm"] / length(way["arm"]),
        "swing": unit(ca.fmin(spread, ca.pi)),
        "arm_length": length(way["arm"]),
        "slack": way["radius"] + way["limit_xy"] + ROUNDING,
        "middle": unit(way["turn"] + way["bearing"]),
        "fan": unit(ca.fmin(spread + way["limit_theta"] + way["spread"], ca.pi)),
        "near": ca.fmax(way["near"], 0),
        "far": way["far"],
        "is_ring": (way["spread"] >= ca.pi) * (way["far"] > 0),
        "is_thin": way["spread"] * way["far"] < (way["far"] - way["near"]) / 4,
    }
    return subroutine("prepared", [row, spread], [_WAY.pack(fields)])


@lru_cache
def moved() -> ca.Function:
    """(heading, supports, way) -> the supports after the way's motion."""
    heading, supports, row, way = _symbols()
    return subroutine("slice_moved", [heading, supports, row], [supports + _of_arm(heading, way)])


@lru_cache
def reached() -> ca.Function:
    """(supports so far, heading, supports, way) -> also where the way's region can be from here."""
    (heading, supports, row, way), so_far = _symbols(), ca.SX.sym("so_far", DIRECTIONS)
    ends = supports + _of_sector(heading, way) + way["slack"]
    return subroutine("reached", [so_far, heading, supports, row], [ca.fmax(so_far, ends)])


@lru_cache
def allowed() -> ca.Function:
    """(`care`, heading, supports, way, a landmark's supports) -> the positions that allow the way.

    With none, all are -inf.
    """
    (heading, supports, row, way), landmark = _symbols(), ca.SX.sym("landmark", DIRECTIONS)
    inputs, reach = [heading, supports, row, landmark], _of_arm(heading, way)
    reach += _of_sector(heading, way)
    plain = subroutine(
        "plain", inputs, [or_nothing(ca.fmin(supports, landmark + reach[_OPPOSITE]))]
    )

    edge, given = ca.SX.sym("edge", 3), (heading, supports, way, landmark)
    clip = conditional("clip", [*inputs, edge], [_clipped(*given, edge[:2], edge[2])], [supports])
    edges = [(way["is_thin"], each) for each in _flanks(heading, way)]
    chord = conditional("chord", inputs, [_chord(*given)], [ca.DM.zeros(3)])
    clipped, is_finite = plain(*inputs), largest(supports) < ca.inf
    for applies, each in [*edges, (way["is_ring"], chord(way["is_ring"], *inputs)[0])]:
        clipped = ca.fmin(clipped, clip(applies * is_finite, *inputs, each)[0])
    refined = subroutine("refined", inputs, [or_nothing(clipped)])
    unused = subroutine("unused", inputs, [supports])
    return ca.Function.conditional("allowed", [unused, plain], refined)


def care(ways: Expr) -> Expr:
    """For prepared ways: 2 for a thin wedge, which the fixed normals fit badly, or a ring, which
    they do not fit at all, and otherwise 1. A `care` of 0 leaves a way out.
    """
    return 1 + ca.fmax(ways[_WAY["is_ring"], :], ways[_WAY["is_thin"], :])


@lru_cache
def tightened() -> ca.Function:
    """supports -> the same polygon with every side touching; -inf if it is empty.

    Each side is drawn in to the nearest corner of any two sides around it.
    """
    ring, step = ca.SX.sym("ring", DIRECTIONS - 3), tau / DIRECTIONS
    own = _HALF - 2  # the side's place among its neighbours
    scaled = {k: ring[own + k] * (1 / sin(abs(k) * step)) for k in range(-own, own + 1) if k}
    corners = [
        ca.fmin(scaled[-near] + scaled[far], scaled[-far] + scaled[near])
        * (1 / (1 / tan(near * step) + 1 / tan(far * step)))
        for near in range(1, _HALF)
        for far in range(near, _HALF - near)
    ]
    side = subroutine("side", [ring], [smallest(ca.vertcat(ring[own], *corners)) + ROUNDING])
    supports = ca.SX.sym("supports", DIRECTIONS)
    rings = ([(at + k) % DIRECTIONS for k in range(-own, own + 1)] for at in range(DIRECTIONS))
    tight = or_nothing(ca.vertcat(*(side(supports[each]) for each in rings)))
    tighten = conditional("tighten", [supports], [tight], [-ca.DM.inf(DIRECTIONS)])
    return subroutine("tightened", [supports], tighten(is_open(supports), supports))


def is_open(supports: Expr) -> Expr:
    """No two opposite sides have crossed. Until it is tightened, an empty polygon may pass."""
    return smallest(supports[:_HALF] + supports[_HALF:]) >= 0


def or_nothing(supports: Expr) -> Expr:
    return ca.fmin(supports, ca.if_else(is_open(supports), ca.inf, -ca.inf))


def _symbols() -> tuple[Expr, Expr, Expr, Fields]:
    return ca.SX.sym("heading", 2), ca.SX.sym("supports", DIRECTIONS), *_WAY.symbols("way")


def _of_arc(centre: Expr, unit_spread: Expr, normals: Expr) -> Expr:
    """The supports of the unit vectors within a spread of the unit vector `centre`."""
    cosine, sine = ca.vertsplit(unit_spread)
    is_whole = normals.shape[0] == DIRECTIONS  # then the second half are the opposites of the first
    some = normals[:_HALF, :] if is_whole else normals
    along, across = some @ centre, ca.fabs(some @ (sine * ca.vertcat(-centre[1], centre[0])))
    # The nearer end of the arc; or one, for a normal that lies within it.
    near, steep, level = along * cosine, along * _STEEP, 1 - cosine * _STEEP
    supports = ca.fmax(across + near, level + steep)
    if is_whole:
        supports = ca.vertcat(supports, ca.fmax(across - near, level - steep))
    return ca.fmin(supports, 1)


def _of_arm(heading: Expr, way: Fields, normals: Expr = _NORMALS) -> Expr:
    """From the base to the sensor, with all the slack of the way."""
    arc = _of_arc(rotated(way["arm"], heading), way["swing"], normals)
    return way["arm_length"] * arc + way["slack"]


def _of_sector(heading: Expr, way: Fields) -> Expr:
    arc = _of_arc(rotated(way["middle"], heading), way["fan"], _NORMALS)
    return ca.fmax(way["near"] * arc, way["far"] * arc)


def _flanks(heading: Expr, way: Fields) -> list[Expr]:
    """Directions, each with the least that the sighting advances along it."""
    middle, (cosine, sine) = rotated(way["middle"], heading), ca.vertsplit(way["fan"])
    least = ca.if_else(cosine > 0, 0, -_FAR)
    return [ca.vertcat(rotated(middle, [sine, side * cosine]), least) for side in (1, -1)]


def _chord(heading: Expr, supports: Expr, way: Fields, landmark: Expr) -> Expr:
    """The same for a ring, where the slice lies to one side of the landmark."""
    x, y = polygon_of(landmark + supports[_OPPOSITE] + _of_arm(heading, way, -_NORMALS)).corners()
    scale = 1 / ca.sqrt(x**2 + y**2 + 1e-18)
    middle = unit(ca.atan2(ca.dot(scale, y), ca.dot(scale, x)))
    cos = smallest((middle[0] * x + middle[1] * y) * scale)
    return ca.vertcat(middle, ca.if_else(cos > 0, way["near"] * cos, -_FAR))


def _clipped(
    heading: Expr, supports: Expr, way: Fields, landmark: Expr, normal: Expr, least: Expr
) -> Expr:
    """The slice's supports after the half-plane that one such direction gives; -inf for none."""
    x, y = polygon_of(landmark).corners()
    offset = largest(normal[0] * x + normal[1] * y) + _of_arm(heading, way, -normal.T) - least
    polygon, plane = polygon_of(supports), HalfPlane(normal, offset)
    return ca.if_else(
        smallest(polygon.reach_beyond(plane)) > 0, -ca.inf, polygon.drawn_in(plane).offset
    )
