"""Convex polygons with a fixed number of sides, cut in a fixed number of steps.

A polygon is `SIDES` half-planes n·x ≤ h, in counter-clockwise order. Each of them holds the truth
by itself. A cut draws every side in to what is left of the polygon, then makes room for its own
side by dropping whichever neighbour is missed least. So rounding is only ever outwards.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    conditional,
    cross,
    largest,
    pick,
    smallest,
    total,
)
from mhe_slam_ros.core.measurements import Array

SIDES = 12
_MIN_TURN = 1e-3  # sine of the angle between neighbours; below, their corner is ill-conditioned
_MARGIN = 1e-6  # metres added to every cut, to cover floating-point error
_ANGLES = np.arange(SIDES) * 2 * np.pi / SIDES
_NEXT = np.roll(np.arange(SIDES), -1)


class HalfPlane(NamedTuple):
    normal: Expr  # unit vector
    offset: Expr


class Polygon(NamedTuple):
    """Columns of length `SIDES`. Corner k joins sides k and k + 1."""

    nx: Expr
    ny: Expr
    offset: Expr

    @classmethod
    def around(cls, centre: Expr, radius: Expr) -> Polygon:
        nx, ny = ca.DM(np.cos(_ANGLES)), ca.DM(np.sin(_ANGLES))
        return cls(nx, ny, nx * centre[0] + ny * centre[1] + radius)

    def corners(self) -> tuple[Expr, Expr]:
        nx, ny, offset = (_ahead(column) for column in self)
        scale = 1 / (self.nx * ny - self.ny * nx)
        return (
            (self.offset * ny - offset * self.ny) * scale,
            (offset * self.nx - self.offset * nx) * scale,
        )

    def reach_beyond(self, plane: HalfPlane) -> Expr:
        """How far each corner lies outside the half-plane."""
        x, y = self.corners()
        return plane.normal[0] * x + plane.normal[1] * y - plane.offset - _MARGIN

    def cut(self, plane: HalfPlane, condition: Expr = 1) -> tuple[Polygon, Expr]:
        """A polygon that holds this one's part inside `plane`, and whether there is no such part.

        With a `condition` of 0 the work is skipped, and the polygon stays as it is.
        """
        sides, is_empty = _cut_subroutine()(condition, ca.vertcat(*self), ca.vertcat(*plane))
        return Polygon(*ca.vertsplit(sides, SIDES)), is_empty

    def _cut(self, plane: HalfPlane) -> Polygon:
        normal, offset = plane.normal, plane.offset + _MARGIN
        beyond = self.reach_beyond(plane) > _MARGIN

        # The new edge: offset·normal + t·tangent, for t between what the sides allow.
        turn = normal[0] * self.ny - normal[1] * self.nx
        along = offset * (normal[0] * self.nx + normal[1] * self.ny)
        ahead, behind = turn > 1e-9, turn < -1e-9
        reach = (self.offset - along) / (turn + 1 - ahead - behind)
        last, first = smallest(pick(ahead, reach, 1e9)), largest(pick(behind, reach, -1e9))
        drawn_in = ca.fmin(self.offset, along + ca.fmax(turn * first, turn * last))
        tight = Polygon(self.nx, self.ny, pick(beyond * _ahead(beyond, -1), drawn_in, self.offset))
        precedes = (1 - ahead) * _ahead(ahead)
        return tight._with_side(HalfPlane(normal, offset), precedes, largest(beyond))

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
def _cut_subroutine() -> Callable[..., list[Expr]]:
    sides, line = ca.SX.sym("sides", 3 * SIDES), ca.SX.sym("line", 3)
    polygon, plane = Polygon(*ca.vertsplit(sides, SIDES)), HalfPlane(line[:2], line[2])
    outputs = [ca.vertcat(*polygon._cut(plane)), smallest(polygon.reach_beyond(plane)) > 0]
    return conditional("cut", [sides, line], outputs, [sides, 0])


def corners(sides: Array) -> Array:
    """(..., 3, SIDES) stored polygons -> (..., SIDES, 2)."""
    following = sides.take(_NEXT, axis=-1)
    nx, ny, offset = (sides[..., row, :] for row in range(3))
    next_nx, next_ny, next_offset = (following[..., row, :] for row in range(3))
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / (nx * next_ny - ny * next_nx)
        x = (offset * next_ny - next_offset * ny) * scale
        y = (next_offset * nx - offset * next_nx) * scale
    return np.stack([x, y], axis=-1)


def drawn_inside(points: Array, polygons: Array) -> Array:
    """Each of (n, 2) points, moved to the nearest of its (n, p, SIDES, 2) polygons if in none."""
    offsets = points[:, None, None] - polygons
    edges = polygons.take(_NEXT, axis=2) - polygons
    lefts = edges[..., 0] * offsets[..., 1] - edges[..., 1] * offsets[..., 0]
    # A side that only touches the polygon has no length, and no direction to speak of.
    squares = np.maximum(edges[..., 0] ** 2 + edges[..., 1] ** 2, _MARGIN**2)
    is_beyond = (lefts < 0) & (squares > _MARGIN**2)
    rows = np.flatnonzero(is_beyond.sum(axis=2).min(axis=1))
    if not len(rows):
        return points
    shares = np.clip((offsets[rows] * edges[rows]).sum(axis=-1) / squares[rows], 0.0, 1.0)
    shifts = (shares[..., None] * edges[rows] - offsets[rows]).reshape(len(rows), -1, 2)
    moved = points.copy()
    moved[rows] += shifts[np.arange(len(rows)), (shifts**2).sum(axis=-1).argmin(axis=1)]
    return moved


def circle(radius: Array) -> Array:
    """(n,) radii -> (n, 3, SIDES) stored polygons around the origin."""
    columns = np.broadcast_arrays(np.cos(_ANGLES), np.sin(_ANGLES), radius[:, None])
    return np.stack(columns, axis=1)


def are_sound(sides: Array) -> Array:
    """Whether each stored polygon has unit normals that go once round, in order."""
    angles = np.arctan2(sides[..., 1, :], sides[..., 0, :])
    turns = (np.roll(angles, -1, axis=-1) - angles) % (2 * np.pi)
    is_unit = np.abs(np.hypot(sides[..., 0, :], sides[..., 1, :]) - 1) < 1e-6
    is_each_sound = (is_unit & (np.sin(turns) > _MIN_TURN / 2)).all(axis=-1)
    return np.asarray(is_each_sound & (turns.sum(axis=-1) < 3 * np.pi))


def _ahead(column: Expr, shift: int = 1) -> Expr:
    return column[[(index + shift) % SIDES for index in range(SIDES)]]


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
