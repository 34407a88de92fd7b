"""How the slices of a set are laid out, covered by others and summed up, as CasADi expressions.

`supports` has a column for each slice.
"""

from __future__ import annotations

from functools import lru_cache
from math import pi, tau
from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    largest,
    pick,
    rotated,
    smallest,
    subroutine,
    unit,
)
from mhe_slam_ros.core.sets.disc_set import ROUNDING
from mhe_slam_ros.core.sets.polygon import Polygon
from mhe_slam_ros.core.sets.sliced_set import DIRECTIONS, GRID, NORMALS, SLICED, SLICES

_PLACES = ca.DM(range(SLICES))
_RUNS = [2**level for level in range(SLICES.bit_length())]  # of neighbouring slices
# Where the runs of each length begin in the table of `covering`, whose first column is empty.
_RUN_STARTS = [1 + sum(SLICES + 1 - shorter for shorter in _RUNS[:at]) for at in range(len(_RUNS))]


class Slices(NamedTuple):
    grid: Expr
    supports: Expr

    @classmethod
    def of(cls, row: Expr) -> Slices:
        return cls(row[SLICED["grid"]], ca.reshape(row[SLICED["supports"]], DIRECTIONS, SLICES))

    @property
    def spread(self) -> Expr:
        return self.grid[GRID["spread"]]

    def headings(self) -> Expr:
        """The middle one of each slice, as a unit vector."""
        return _headings()(self.grid)

    def row(self) -> Expr:
        """Of `SLICED`."""
        around = self.supports
        while (count := around.shape[1]) > 1:
            around = ca.fmax(around[:, : (count + 1) // 2], around[:, count // 2 :])
        disc, corners = _summary()(self.grid, self.supports[0, :].T, around)
        return ca.veccat(disc, corners, self.grid, self.supports)

    def covering(self, grid: Expr, slack: Expr = 0) -> Expr:
        """For each slice of another grid, the supports around all that come within `slack` of it.

        Those form two runs at most, and a run is two of a power of two that overlap.
        """
        table = [-ca.DM.inf(DIRECTIONS), self.supports]
        for length in _RUNS[:-1]:
            table.append(ca.fmax(table[-1][:, :-length], table[-1][:, length:]))
        runs = ca.horzcat(*table)
        found = [runs[:, places] for places in _meeting()(self.grid, grid, slack)]
        return ca.fmax(ca.fmax(*found[:2]), ca.fmax(*found[2:]))


def grid_over(disc: Expr) -> Expr:
    """Even slices over the headings of a `DiscSet`."""
    theta, spread = disc[3], ca.fmin(ca.fmax(disc[4], ROUNDING), pi)
    own = spread / SLICES
    return ca.vertcat(theta - spread + own, 2 * own, own + ROUNDING)


def resliced(row: Expr) -> Slices:
    """Even slices over the headings still alive; only once needed, for it mixes neighbours."""
    given = ca.MX.sym("set", SLICED.size)
    old, even = Slices.of(given), grid_over(given[SLICED["disc"]])
    branches = (
        ca.Function(name, [given], list(slices))
        for name, slices in (("resliced", (even, old.covering(even))), ("as_sliced", old))
    )
    is_coarse = Slices.of(row).spread >= grid_over(row[SLICED["disc"]])[GRID["pitch"]]
    return Slices(*ca.Function.if_else("maybe_resliced", *branches)(is_coarse, row))


def polygon_of(supports: Expr) -> Polygon:
    return Polygon(ca.DM(NORMALS[:, 0]), ca.DM(NORMALS[:, 1]), supports)


@lru_cache
def _headings() -> ca.Function:
    """Each from the one before, because sines would take most of a kernel's time."""
    row, grid = GRID.symbols("grid")
    headings, turn = [unit(grid["first"])], unit(grid["pitch"])
    while len(headings) < SLICES:
        headings.append(rotated(headings[-1], turn))
    return subroutine("headings", [row], [ca.horzcat(*headings)])


@lru_cache
def _summary() -> ca.Function:
    """(grid, a support of each slice, the supports around all) -> a `DiscSet`, the corners."""
    (row, grid), marks = GRID.symbols("grid"), ca.SX.sym("marks", SLICES)
    around, is_alive = ca.SX.sym("around", DIRECTIONS), marks > -ca.inf
    first, last = smallest(pick(is_alive, _PLACES, SLICES)), largest(is_alive * _PLACES)
    # The shortest arc begins after the widest gap. Its place is packed in below the gap's width.
    before, widest = first, 0
    for place in range(SLICES):
        widest = ca.fmax(widest, is_alive[place] * ((place - before) * SLICES + place))
        before = ca.fmax(before, is_alive[place] * place)
    gap = ca.floor((widest + 0.5) / SLICES)
    straight, round_about = (last - first) * grid["pitch"], tau - gap * grid["pitch"]
    start = ca.if_else(round_about < straight - ROUNDING, widest - gap * SLICES, first)
    span = ca.if_else(round_about < straight - ROUNDING, round_about, straight)

    x, y = polygon_of(around).corners()
    middle = [(smallest(each) + largest(each)) / 2 for each in (x, y)]
    radius = ca.sqrt(largest((x - middle[0]) ** 2 + (y - middle[1]) ** 2)) + ROUNDING
    position = ca.if_else(
        ca.fabs(around[0]) < ca.inf, ca.vertcat(*middle, radius), ca.vertcat(0, 0, around[0])
    )
    theta = grid["first"] + start * grid["pitch"] + span / 2
    disc = ca.vertcat(position, theta, ca.fmin(span / 2 + grid["spread"], pi))
    return subroutine("summary", [row, marks, around], [disc, ca.horzcat(x, y).T])


@lru_cache
def _meeting() -> ca.Function:
    """(a grid, another, slack) -> four columns of the table of runs for each of its slices."""
    (old_row, old), (new_row, new) = GRID.symbols("old"), GRID.symbols("new")
    slack, place, middle = ca.SX.sym("slack"), ca.SX.sym("place"), (SLICES - 1) / 2
    reach = (old["spread"] + new["spread"] + slack + ROUNDING) / old["pitch"]
    turn = wrap(new["first"] + place * new["pitch"] - old["first"] - middle * old["pitch"], ca)
    columns = []
    for each in (turn, turn - ca.copysign(ca.SX(tau), turn)):
        centre = middle + each / old["pitch"]
        first = ca.fmax(ca.ceil(centre - reach), 0)
        end = ca.fmin(ca.floor(centre + reach) + 1, SLICES)
        fits = ca.vertcat(*(end - first >= length for length in _RUNS))
        start, length = largest(fits * ca.DM(_RUN_STARTS)), largest(fits * ca.DM(_RUNS))
        columns += [ca.if_else(fits[0], start + at, 0) for at in (first, end - length)]
    one = subroutine("meeting", [old_row, new_row, slack, place], columns)
    inputs = one.mx_in()[:-1]
    found = one.map(SLICES, [True, True, True, False])(*inputs, _PLACES.T)
    return ca.Function("all_meeting", inputs, [each.T for each in found])
