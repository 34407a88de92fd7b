"""The constraint of a sighting on the slices of a pose set, as CasADi functions."""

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
    pick,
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
BLOCK = 8  # slices in one call, which share the work on its way
_WAY = Layout(**WAY.sizes, arm_length=1, unit_arm=2, unit_middle=2, unit_spread=2)
_NORMALS = ca.DM(NORMALS)
_SIDES, _HALF = len(NORMALS), len(NORMALS) // 2
_OPPOSITE = [(side + _HALF) % _SIDES for side in range(_SIDES)]
_FAR = 1e12  # metres; a half-plane this far out cuts nothing


@lru_cache
def moved_function() -> ca.Function:
    """(slice, the first five of a `Motion`) -> the slice that it leads to."""
    (slice_row, poses), motion = SLICE.symbols("slice"), ca.SX.sym("motion", 5)
    way = _WAY.fields(_prepared()(ca.vertcat(motion, ca.DM.zeros(5))))
    theta = poses["theta"] + way["turn"]
    spread = ca.fmin(poses["spread"] + way["limit_theta"] + ROUNDING, ca.pi)
    moved = {
        "theta": theta,
        "spread": spread,
        "unit_theta": unit(theta),
        "unit_spread": unit(spread),
        "supports": poses["supports"] + _of_arm(poses, way, _NORMALS),
    }
    return ca.Function("moved", [slice_row, motion], [SLICE.pack(moved)], {"cse": True})


@lru_cache
def forwards_function() -> ca.Function:
    """(`BLOCK` slices of a sensor's pose, a `Region`) -> the supports of where that can be."""
    (slice_row, poses), (way_row, way) = SLICE.symbols("slice"), _WAY.symbols("way")
    so_far, ends = ca.SX.sym("so_far", _SIDES), poses["supports"] + _of_sector(poses, way)
    step = ca.Function("end", [so_far, slice_row, way_row], [ca.fmax(so_far, ends)], {"cse": True})

    slices, region = ca.MX.sym("slices", SLICE.size, BLOCK), ca.MX.sym("region", 5)
    way = _prepared()(ca.vertcat(ca.DM.zeros(5), region))
    widest = step.mapaccum(BLOCK, {"base": -1})(-ca.DM.inf(_SIDES), slices, way)[:, -1]
    return ca.Function("forwards", [slices, region], [widest + way[_WAY["radius"]] + ROUNDING])


@lru_cache
def backwards_function() -> ca.Function:
    """(`BLOCK` slices, `WAY`, a landmark's supports) -> the positions that allow the way.

    With none, all are -inf.
    """
    (slice_row, poses), (way_row, way) = SLICE.symbols("slice"), _WAY.symbols("way")
    landmark = ca.SX.sym("landmark", _SIDES)
    inputs, supports = [slice_row, way_row, landmark], poses["supports"]
    reach = _of_arm(poses, way, _NORMALS) + _of_sector(poses, way)
    allowed = _or_nothing(ca.fmin(supports, landmark + reach[_OPPOSITE]))
    plain = subroutine("plain", inputs, [allowed])

    # The fixed normals fit a thin wedge badly, and a ring not at all.
    is_ring, is_thin = _shape(way)
    edge = ca.SX.sym("edge", 3)
    outputs = [_clipped(poses, way, landmark, edge[:2], edge[2])]
    clip = conditional("clip", [*inputs, edge], outputs, [supports])
    edges = [(is_thin, each) for each in _flanks(poses, way)]
    chord = conditional("chord", inputs, [_chord(poses, way, landmark)], [ca.DM.zeros(3)])
    clipped, is_finite = plain(*inputs), largest(supports) < ca.inf
    for applies, each in [*edges, (is_ring, chord(is_ring, *inputs)[0])]:
        clipped = ca.fmin(clipped, clip(applies * is_finite, *inputs, each)[0])
    refined = subroutine("refined", inputs, [_or_nothing(clipped)])

    slices, given = ca.MX.sym("slices", SLICE.size, BLOCK), ca.MX.sym("way", WAY.size)
    landmark, way = ca.MX.sym("landmark", _SIDES), WAY.fields(given)
    either = ca.Function.if_else(
        "either", *(each.map(BLOCK, [False, True, True]) for each in (refined, plain))
    )
    is_awkward = ca.logic_or(*_shape(way)) * (way["far"] > 0)
    allowed = either(is_awkward, slices, _prepared()(given), landmark)
    return ca.Function("backwards", [slices, given, landmark], [allowed])


@lru_cache
def tightened_function() -> ca.Function:
    """(slice, supports) -> the slice with that polygon, every side touching; -inf if it is empty.

    Each side is drawn in to the nearest corner of any two sides around it.
    """
    ring, step = ca.SX.sym("ring", _SIDES - 3), tau / _SIDES
    own = _HALF - 2  # the side's place among its neighbours
    scaled = {k: ring[own + k] * (1 / sin(abs(k) * step)) for k in range(-own, own + 1) if k}
    corners = [
        ca.fmin(scaled[-near] + scaled[far], scaled[-far] + scaled[near])
        * (1 / (1 / tan(near * step) + 1 / tan(far * step)))
        for near in range(1, _HALF)
        for far in range(near, _HALF - near)
    ]
    side = subroutine("side", [ring], [smallest(ca.vertcat(ring[own], *corners)) + ROUNDING])
    (slice_row, poses), supports = SLICE.symbols("slice"), ca.SX.sym("supports", _SIDES)
    rings = ([(at + k) % _SIDES for k in range(-own, own + 1)] for at in range(_SIDES))
    tight = _or_nothing(ca.vertcat(*(side(supports[each]) for each in rings)))
    tighten = conditional("tighten", [supports], [tight], [-ca.DM.inf(_SIDES)])
    poses["supports"] = tighten(_is_open(supports), supports)[0]
    return ca.Function("tightened", [slice_row, supports], [SLICE.pack(poses)])


def _is_open(supports: Expr) -> Expr:
    """No two opposite sides have crossed. Until it is tightened, an empty polygon may pass."""
    return smallest(supports[:_HALF] + supports[_HALF:]) >= 0


def _or_nothing(supports: Expr) -> Expr:
    return ca.fmin(supports, ca.if_else(_is_open(supports), ca.inf, -ca.inf))


def _shape(way: Fields) -> tuple[Expr, Expr]:
    """Whether its region is a ring, and whether a thin wedge."""
    return way["spread"] >= ca.pi, way["spread"] * way["far"] < (way["far"] - way["near"]) / 4


@lru_cache
def _prepared() -> ca.Function:
    """`WAY` -> `_WAY`, with what is the same for every slice."""
    row, way = WAY.symbols("way")
    way["arm_length"] = length(way["arm"])
    way["unit_arm"] = way["arm"] / way["arm_length"]
    way["unit_middle"] = unit(way["turn"] + way["bearing"])
    way["unit_spread"] = unit(ca.fmin(way["limit_theta"] + way["spread"], ca.pi))
    return ca.Function("prepared", [row], [_WAY.pack(way)])


def _of_arc(centre: Expr, spread: Expr, unit_spread: Expr, normals: Expr) -> Expr:
    """The supports of the unit vectors within `spread` of the unit vector `centre`."""
    cosine, sine = ca.vertsplit(pick(spread < ca.pi, unit_spread, ca.DM([-1, 0])))
    is_whole = normals.shape[0] == _SIDES  # then the second half are the opposites of the first
    some = normals[:_HALF, :] if is_whole else normals
    along, across = some @ centre, ca.fabs(some @ ca.vertcat(-centre[1], centre[0])) * sine
    if is_whole:
        along, across = ca.vertcat(along, -along), ca.vertcat(across, across)
    return ca.fmax(along * cosine + across, 2 * (along >= cosine) - 1)


def _of_arm(poses: Fields, way: Fields, normals: Expr) -> Expr:
    """From the base to the sensor, with all the slack of the way."""
    centre = rotated(way["unit_arm"], poses["unit_theta"])
    arc = _of_arc(centre, poses["spread"], poses["unit_spread"], normals)
    return way["arm_length"] * arc + (way["radius"] + way["limit_xy"] + ROUNDING)


def _fan(poses: Fields, way: Fields) -> tuple[Expr, Expr, Expr]:
    """The directions that the sighting may have in the map, as `_of_arc` takes them."""
    return (
        rotated(way["unit_middle"], poses["unit_theta"]),
        poses["spread"] + way["limit_theta"] + way["spread"],
        rotated(way["unit_spread"], poses["unit_spread"]),
    )


def _of_sector(poses: Fields, way: Fields) -> Expr:
    arc = _of_arc(*_fan(poses, way), _NORMALS)
    return ca.fmax(ca.fmax(way["near"], 0) * arc, way["far"] * arc)


def _flanks(poses: Fields, way: Fields) -> list[Expr]:
    """Directions, each with the least that the sighting advances along it."""
    middle, spread, unit_spread = _fan(poses, way)
    least, (cosine, sine) = ca.if_else(spread < ca.pi / 2, 0, -_FAR), ca.vertsplit(unit_spread)
    return [ca.vertcat(rotated(middle, [sine, side * cosine]), least) for side in (1, -1)]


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
