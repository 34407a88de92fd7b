"""What can be done to a sliced set as a whole, as CasADi functions. A set is a row of `SLICED`."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.kernels.symbolic import Expr, Layout, subroutine
from mhe_slam_ros.core.sets import slice_kernels
from mhe_slam_ros.core.sets.disc_set import ROUNDING
from mhe_slam_ros.core.sets.slice_kernels import WAY, is_open, or_nothing, prepared
from mhe_slam_ros.core.sets.sliced_set import DIRECTIONS, NORMALS, SLICED, SLICES
from mhe_slam_ros.core.sets.slicing import Slices, grid_over, polygon_of, resliced

# A sighting from the base, and the supports of a polygon that holds its landmark.
CONSTRAINT = Layout(way=WAY.size, landmark=DIRECTIONS)
_UNROLLED = {"base": -1}


@lru_cache
def sliced_function() -> ca.Function:
    """`DiscSet` -> set"""
    disc = ca.MX.sym("disc", 5)
    supports = ca.DM(NORMALS) @ disc[:2] + disc[2]
    corners = ca.horzcat(*polygon_of(supports).corners()).T
    row = ca.veccat(disc, corners, grid_over(disc), ca.repmat(supports, 1, SLICES))
    return ca.Function("sliced", [disc], [row])


@lru_cache
def moved_function() -> ca.Function:
    """(set, the first five of a `Motion`) -> the set that it leads to."""
    row, motion = ca.MX.sym("set", SLICED.size), ca.MX.sym("motion", 5)
    poses = Slices.of(row)
    way = prepared()(ca.vertcat(motion, ca.DM.zeros(5)), poses.spread)
    each = slice_kernels.moved().map(SLICES, [False, False, True])
    (first, pitch, spread), turn, limit_theta = ca.vertsplit(poses.grid), motion[2], motion[4]
    grid = ca.vertcat(first + turn, pitch, ca.fmin(spread + limit_theta + ROUNDING, ca.pi))
    moved = Slices(grid, each(poses.headings(), poses.supports, way))
    return ca.Function("moved", [row, motion], [moved.row()])


@lru_cache
def forwards_function() -> ca.Function:
    """(a `Region`, the set of its sensor's pose) -> the supports of where that region can be."""
    region, row = ca.MX.sym("region", 5), ca.MX.sym("set", SLICED.size)
    poses = Slices.of(row)
    way = prepared()(ca.vertcat(ca.DM.zeros(5), region), poses.spread)
    over_slices = slice_kernels.reached().mapaccum(SLICES, _UNROLLED)
    widest = over_slices(-ca.DM.inf(DIRECTIONS), poses.headings(), poses.supports, way)
    return ca.Function("forwards", [region, row], [widest[:, -1]])


@lru_cache
def near_function() -> ca.Function:
    """(set, another, a radius and a spread) -> the part of the set within those of the other."""
    row, other = ca.MX.sym("set", SLICED.size), ca.MX.sym("other", SLICED.size)
    slack, poses = ca.MX.sym("slack", 2), resliced(row)
    supports = ca.fmin(poses.supports, Slices.of(other).covering(poses.grid, slack[1]) + slack[0])
    near = Slices(poses.grid, slice_kernels.tightened().map(SLICES)(supports))
    return ca.Function("near", [row, other, slack], [near.row()])


@lru_cache
def backwards_function(outliers: int) -> ca.Function:
    """(set, `CONSTRAINT`s, how many and whether `outliers` may be wrong) -> what they leave."""
    step = CONSTANTS.quorum
    most = step * (outliers + 1) + CONSTANTS.cuts_per_tick
    row, rows = ca.MX.sym("set", SLICED.size), ca.MX.sym("rows", CONSTRAINT.size, most)
    how, grid = ca.MX.sym("how", 2), ca.MX.sym("grid", 3)
    given, (count, is_lenient) = Slices(grid, ca.MX.sym("s", DIRECTIONS, SLICES)), ca.vertsplit(how)

    # A kernel has no loops of varying length, so there is a branch for each of a few lengths.
    branches, sizes = [], [1, *range(step, most + 1, step)]
    for size in sizes:
        ways = prepared().map(size)(rows[CONSTRAINT["way"], :size], given.spread)
        care = slice_kernels.care(ways) * (count > ca.DM(range(size)).T)
        shared = (care, ways, rows[CONSTRAINT["landmark"], :size], is_lenient)
        each = _agreed(size, outliers).map(SLICES, [False, False, *[True] * len(shared)])
        supports = each(given.headings(), given.supports, *shared)
        branches.append(ca.Function(f"by_{size}", [*given, rows, how], [supports]))
    by_size = ca.Function.conditional("by_size", branches[:-1], branches[-1])

    poses = resliced(row)
    agreed = by_size(ca.sum1(ca.DM(sizes) < count), *poses, rows, how)
    left = Slices(poses.grid, slice_kernels.tightened().map(SLICES)(agreed))
    return ca.Function("backwards", [row, rows, how], [left.row()])


def _agreed(size: int, outliers: int) -> ca.Function:
    """The positions in one slice that meet the constraints.

    Each of them in turn is left out. Any further outlier is granted side by side.
    """
    _, heading, supports, way, _ = slice_kernels.allowed().mx_in()
    care, ways, landmarks = (ca.MX.sym("all", each, size) for each in (1, way.rows(), DIRECTIONS))
    is_lenient, seed, rank, judge, widen = ca.MX.sym("is_lenient"), *_ranking(outliers)
    each = slice_kernels.allowed().map(size, [False, True, True, False, False])
    allowed = each(care * (supports[0] > -ca.inf), heading, supports, ways, landmarks)
    ranks = rank.mapaccum(size, _UNROLLED)(seed(supports, is_lenient), allowed)[:, -1]

    given = [ca.MX.sym("allowed", DIRECTIONS, size), ca.MX.sym("ranks", ranks.rows())]
    in_turn = widen.mapaccum(size, _UNROLLED)(-ca.DM.inf(DIRECTIONS), *given)[:, -1]
    either = ca.Function.if_else(
        f"agreed_{size}",
        ca.Function(f"in_turn_{size}", given, [in_turn]),
        ca.Function(f"at_once_{size}", given, [given[1][-DIRECTIONS:]]),
    )
    inputs = [heading, supports, care, ways, landmarks, is_lenient]
    return ca.Function(f"slice_{size}", inputs, [either(judge(ranks, is_lenient), allowed, ranks)])


@lru_cache
def _ranking(outliers: int) -> tuple[ca.Function, ca.Function, ca.Function, ca.Function]:
    """`ranks` holds, for each side, the `outliers` + 1 tightest supports so far.

    The functions start them, take in one more, tell whether leaving out in turn can gain anything,
    and widen a polygon by what is left without one constraint.
    """
    ranks, is_lenient = ca.SX.sym("ranks", DIRECTIONS * (outliers + 1)), ca.SX.sym("is_lenient")
    new, so_far = ca.SX.sym("new", DIRECTIONS), ca.SX.sym("so_far", DIRECTIONS)
    # Without leniency, the places of the outliers are taken from the start.
    places = ca.fmin(new, ca.if_else(is_lenient, ca.inf, -ca.inf))
    each, rest, ranked = ca.vertsplit(ranks, DIRECTIONS), new, []
    for old in each:
        ranked.append(ca.fmin(old, rest))
        rest = ca.fmax(old, rest)
    strict, lenient = each[max(outliers - 1, 0)], each[-1]
    # Where even the strict polygon is open, so is each one that leaves a constraint out.
    is_unsure = is_lenient * (is_open(lenient) > is_open(strict))
    without: Expr = or_nothing(ca.if_else(new <= strict, lenient, strict))
    return (
        subroutine("seed", [new, is_lenient], [ca.vertcat(*[places] * outliers, new)]),
        subroutine("rank", [ranks, new], [ca.vertcat(*ranked)]),
        subroutine("is_unsure", [ranks, is_lenient], [is_unsure]),
        subroutine("widen", [so_far, new, ranks], [ca.fmax(so_far, without)]),
    )
