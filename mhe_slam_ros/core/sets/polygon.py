"""Convex polygons with a fixed number of sides, cut in a fixed number of steps.

A polygon is a list of half-planes n·x ≤ h, in counter-clockwise order. Each of them holds the truth
by itself, so rounding is only ever outwards.

A landmark's has `SIDES` sides that turn to fit. A cut draws every side in to what is left of the
polygon, then makes room for its own side by dropping whichever neighbour is missed least.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.geometry import Array, Mask, Value
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    conditional,
    cross,
    folded,
    largest,
    pick,
    smallest,
    subroutine,
    switch,
    total,
)

SIDES = 12  # part of the map file's format
_MIN_TURN = 1e-3  # sine of the angle between neighbours; below, their corner is ill-conditioned
_MARGIN = 1e-6  # metres added to every cut, to cover floating-point error
_ANGLES = np.arange(SIDES) * 2 * np.pi / SIDES
_PAIRS = np.triu_indices(SIDES, 1)
_NEXT = np.roll(np.arange(SIDES), -1)


class HalfPlane(NamedTuple):
    normal: Expr  # unit vector
    offset: Expr


class Polygon(NamedTuple):
    """Columns with a row for each side. Corner k joins sides k and k + 1."""

    nx: Expr
    ny: Expr
    offset: Expr

    @classmethod
    def around(cls, centre: Expr, radius: Expr) -> Polygon:
        nx, ny = ca.DM(np.cos(_ANGLES)), ca.DM(np.sin(_ANGLES))
        return cls(nx, ny, nx * centre[0] + ny * centre[1] + radius)

    def corners(self) -> tuple[Expr, Expr]:
        return meeting_points(self, [_ahead(column) for column in self])

    def reach_beyond(self, plane: HalfPlane) -> Expr:
        """How far each corner lies outside the half-plane."""
        x, y = self.corners()
        return plane.normal[0] * x + plane.normal[1] * y - plane.offset - _MARGIN

    def cut(self, planes: list[HalfPlane], conditions: list[Expr]) -> tuple[Polygon, Expr]:
        """A polygon that holds this one's part inside `planes`, and whether there is no such part.

        A plane whose condition is 0 is skipped.
        """
        lines = [ca.vertcat(*plane, each) for plane, each in zip(planes, conditions, strict=True)]
        is_needed, cut = largest(ca.vertcat(*conditions)), _cut_subroutine(len(planes))
        (after,) = cut(is_needed, ca.vertcat(*self, 0), ca.horzcat(*lines))
        return Polygon(*ca.vertsplit(after[:-1], SIDES)), after[-1]

    def drawn_in(self, plane: HalfPlane) -> Polygon:
        """The same sides, each moved in to what the half-plane leaves. They must all touch it."""
        normal, offset = plane.normal, plane.offset + _MARGIN
        beyond = self.reach_beyond(plane) > _MARGIN

        # The new edge: offset·normal + t·tangent, for t between what the sides allow.
        turn = normal[0] * self.ny - normal[1] * self.nx
        along = offset * (normal[0] * self.nx + normal[1] * self.ny)
        ahead, behind = turn > 1e-9, turn < -1e-9
        reach = (self.offset - along) / (turn + 1 - ahead - behind)
        last, first = smallest(pick(ahead, reach, 1e9)), largest(pick(behind, reach, -1e9))
        drawn_in = ca.fmin(self.offset, along + ca.fmax(turn * first, turn * last))
        return Polygon(self.nx, self.ny, pick(beyond * _ahead(beyond, -1), drawn_in, self.offset))

    def _cut(self, plane: HalfPlane) -> Polygon:
        ahead = plane.normal[0] * self.ny - plane.normal[1] * self.nx > 1e-9
        precedes, is_cutting = (
            (1 - ahead) * _ahead(ahead),
            largest(self.reach_beyond(plane)) > _MARGIN,
        )
        new = HalfPlane(plane.normal, plane.offset + _MARGIN)
        return self.drawn_in(plane)._with_side(new, precedes, is_cutting)

    def _with_side(self, new: HalfPlane, precedes: Expr, is_cutting: Expr) -> Polygon:
        """`precedes` marks the side after which `new` belongs."""
        second_before, before, after, second_after = (
            self._side(_ahead(precedes, shift)) for shift in (1, 0, -1, -2)
        )
        without_new = _area_lost(before, new, after)
        without_before = _area_lost(second_before, before, new) + _barred(new, after)
        without_after = _area_lost(new, after, second_after) + _barred(before, new)
        least = ca.fmin(without_before, without_after)
        is_better = is_cutting * (least < ca.fmin(without_new, 1e29))
        replaced = is_better * pick(without_before <= without_after, precedes, _ahead(precedes, -1))
        parts = (new.normal[0], new.normal[1], new.offset)
        return Polygon(*(pick(replaced, *pair) for pair in zip(parts, self, strict=True)))

    def _side(self, mask: Expr) -> HalfPlane:
        nx, ny, offset = (total(mask * column) for column in self)
        return HalfPlane(ca.vertcat(nx, ny), offset)


@lru_cache
def _cut_subroutine(planes: int) -> Callable[..., list[Expr]]:
    """(condition, the sides and whether they are empty, a plane and a condition in each column)."""
    state, lines = ca.SX.sym("state", 3 * SIDES + 1), ca.SX.sym("lines", 4, planes)
    return conditional(
        f"cuts_{planes}", [state, lines], [folded(_cut_step(), state, lines)], [state]
    )


@lru_cache
def _cut_step() -> ca.Function:
    state, line = ca.SX.sym("state", 3 * SIDES + 1), ca.SX.sym("line", 4)
    polygon, plane = Polygon(*ca.vertsplit(state[:-1], SIDES)), HalfPlane(line[:2], line[2])
    is_empty = ca.fmax(state[-1], smallest(polygon.reach_beyond(plane)) > 0)
    cut = switch("cut", [state, line], [ca.vertcat(*polygon._cut(plane), is_empty)], [state])
    state, line = ca.MX.sym("state", state.numel()), ca.MX.sym("line", 4)
    return ca.Function("cut_step", [state, line], [cut(line[3], state, line)])


def meeting_points(sides: Value, following: Value) -> tuple[Value, Value]:
    """Where each side meets the next. Both hold nx, ny and h, as arrays or as symbols."""
    (nx, ny, offset), (next_nx, next_ny, next_offset) = sides, following
    scale = 1 / (nx * next_ny - ny * next_nx)
    return (offset * next_ny - next_offset * ny) * scale, (
        next_offset * nx - offset * next_nx
    ) * scale


def corners(sides: Array) -> Array:
    """(..., 3, SIDES) stored polygons -> (..., SIDES, 2)."""
    rows = np.ascontiguousarray(sides.reshape(-1, 3, SIDES).transpose(1, 0, 2))
    points = np.empty((rows.shape[1], SIDES, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        points[..., 0], points[..., 1] = meeting_points(rows, rows.take(_NEXT, axis=-1))
    return points.reshape(*sides.shape[:-2], SIDES, 2)


def tightened(sides: Array) -> Array:
    """(n, 3, SIDES) stored polygons, the same but with every side touching.

    A cut leaves a side up to its margin too far out. The corners of that side then change places,
    and the outline crosses itself.
    """
    points, sides = corners(sides), sides.copy()
    edges = points - np.roll(points, 1, axis=1)
    lengths = sides[:, 0] * edges[..., 1] - sides[:, 1] * edges[..., 0]
    crossed = np.flatnonzero((lengths < -1e-10).any(axis=1))
    for rows in np.array_split(crossed, 1 + len(crossed) // 256):
        some = sides[rows].transpose(1, 0, 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            x, y = meeting_points(some[..., _PAIRS[0]], some[..., _PAIRS[1]])
            along = x[..., None] * some[0, :, None] + y[..., None] * some[1, :, None]
            is_corner = (along - some[2, :, None] <= 1e-11).all(axis=-1, keepdims=True)
        supports = np.where(is_corner, along, -np.inf).max(axis=1)
        sides[rows, 2] = np.where(supports > -np.inf, supports, some[2])
    return sides


@lru_cache
def shift_function() -> ca.Function:
    """(a point, a polygon's corners) -> what takes it in: zero from inside, or with a NaN."""
    point, starts = ca.SX.sym("point", 2), ca.SX.sym("corners", 2, SIDES)
    offsets, edges = point - starts, starts[:, _NEXT.tolist()] - starts
    lefts = edges[0, :] * offsets[1, :] - edges[1, :] * offsets[0, :]
    # A side that only touches the polygon has no length, and no direction to speak of.
    squares = ca.fmax(ca.sum1(edges**2), _MARGIN**2)
    shares = ca.fmin(ca.fmax(ca.sum1(offsets * edges) / squares, 0), 1)
    shift, *others = ca.horzsplit(ca.repmat(shares, 2) * edges - offsets)
    for gap in others:
        shift = ca.if_else(ca.sumsqr(gap) < ca.sumsqr(shift), gap, shift)
    is_outside = ca.mmax((lefts < 0) * (squares > _MARGIN**2))
    return subroutine("shift", [point, starts], [ca.if_else(is_outside, shift, 0)])


def drawn_inside(points: Array, polygons: Array, shift: Callable[..., Array]) -> Array:
    """Each point, moved to the nearest of its polygons by the kernel of `shift_function`."""
    count = polygons.shape[1]
    shifts = shift(points.repeat(count, axis=0), polygons.reshape(-1, 2 * SIDES))
    shifts = shifts.reshape(-1, count, 2)
    return points + shifts[np.arange(len(points)), (shifts**2).sum(axis=-1).argmin(axis=1)]


def reach(points: Array, polygons: Array) -> Array:
    """The distance from each point to the farthest corner of each of its polygons, (n, p)."""
    offsets = polygons - points[:, None, None]
    return np.sqrt((offsets[..., 0] ** 2 + offsets[..., 1] ** 2).max(axis=2))


def circle(radius: Array) -> Array:
    """(n,) radii -> (n, 3, SIDES) stored polygons around the origin."""
    columns = np.broadcast_arrays(np.cos(_ANGLES), np.sin(_ANGLES), radius[:, None])
    return np.stack(columns, axis=1)


def are_sound(sides: Array) -> Mask:
    """Whether each stored polygon has unit normals that go once round, in order."""
    angles = np.arctan2(sides[..., 1, :], sides[..., 0, :])
    turns = (np.roll(angles, -1, axis=-1) - angles) % (2 * np.pi)
    is_unit = np.abs(np.hypot(sides[..., 0, :], sides[..., 1, :]) - 1) < 1e-6
    is_each_sound = (is_unit & (np.sin(turns) > _MIN_TURN / 2)).all(axis=-1)
    return np.asarray(is_each_sound & (turns.sum(axis=-1) < 3 * np.pi))


def _ahead(column: Expr, shift: int = 1) -> Expr:
    return column[[(index + shift) % column.numel() for index in range(column.numel())]]


def _area_lost(before: HalfPlane, side: HalfPlane, after: HalfPlane) -> Expr:
    """The triangle that appears when `side` is dropped and its neighbours meet."""
    first, second = cross(before.normal, side.normal), cross(side.normal, after.normal)
    both = ca.fmax(cross(before.normal, after.normal), _MIN_TURN)
    height = (second * before.offset + first * after.offset) / both - side.offset
    area = height**2 * both / ca.fmax(2 * first * second, 1e-12)
    # The floor keeps rounding noise from choosing between sides that cost nothing.
    return ca.fmax(area, 1e-9) + _barred(before, after)


def _barred(side: HalfPlane, following: HalfPlane) -> Expr:
    """A prohibitive cost if the two would make no sound corner."""
    return 1e30 * (cross(side.normal, following.normal) < _MIN_TURN)
