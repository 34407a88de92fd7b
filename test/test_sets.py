"""The sets behind the bounds never lose a point that satisfies every cut."""

from functools import cache
from math import pi

import casadi as ca
import numpy as np
import pytest
from driving import angle_between, finite, holds
from hypothesis import given
from hypothesis import strategies as st

from mhe_slam_ros import Config
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.models.landmarks import Region
from mhe_slam_ros.core.sets import polygon
from mhe_slam_ros.core.sets.contractor import Contractor
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.polygon import SIDES, HalfPlane, Polygon
from mhe_slam_ros.core.sets.sliced_set import DIRECTIONS, NORMALS, SLICED, SLICES, SlicedSet
from mhe_slam_ros.core.sets.slicing import Slices
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion

seeds = st.integers(0, 2**32)


def cut_function():
    sides, line = ca.SX.sym("sides", 3 * SIDES), ca.SX.sym("line", 3)
    result, is_empty = Polygon(*ca.vertsplit(sides, SIDES)).cut([HalfPlane(line[:2], line[2])], [1])
    return ca.Function("test_cut", [sides, line], [ca.vertcat(*result), is_empty])


@cache
def contractor(outliers, compile=False):
    return Contractor(Config.from_dict({"compile": compile, "landmarks": {"outliers": outliers}}))


CUT = cut_function()


def cut(sides, angle, offset):
    result, is_empty = CUT(sides.ravel(), [np.cos(angle), np.sin(angle), offset])
    return np.array(result).reshape(3, SIDES), bool(is_empty)


def exactly_clipped(corners, angle, offset):
    beyond, kept = corners @ (np.cos(angle), np.sin(angle)) - offset, []
    for index in range(len(corners)):
        a, b = corners[index - 1], corners[index]
        if (beyond[index - 1] > 0) != (beyond[index] > 0):
            kept.append(a + (b - a) * beyond[index - 1] / (beyond[index - 1] - beyond[index]))
        if beyond[index] <= 0:
            kept.append(b)
    return np.array(kept)


@given(seeds, st.sampled_from([0.0, 1e-9, 1e-3, 1.0]), st.sampled_from([0.0, 1e-7, 1e-3, 0.2, pi]))
def test_a_polygon_holds_the_exact_intersection_of_its_cuts(seed, slack, scatter):
    """Among them cuts through one point, and bundles of nearly or wholly parallel ones."""
    rng = np.random.default_rng(seed)
    sides = polygon.circle(np.array([50.0]))[0]
    exact, point = polygon.corners(sides), rng.uniform(-20, 20, 2)
    bundles = rng.choice([0, pi / 6, pi / 2, pi, rng.uniform(-pi, pi)], 4)
    for _ in range(40):
        angle = rng.choice(bundles) + rng.choice([0, pi]) + scatter * rng.uniform(-1, 1)
        offset = point @ (np.cos(angle), np.sin(angle)) + slack * rng.random() + 1e-12
        sides, is_empty = cut(sides, angle, offset)
        exact = exactly_clipped(exact, angle, offset)
        assert not is_empty
        assert polygon.are_sound(sides)
        assert (np.vstack([exact, point]) @ sides[:2] <= finite(sides[2]) + 1e-9).all()


def test_many_cuts_leave_a_polygon_close_to_the_exact_one():
    rng, sides = np.random.default_rng(1), polygon.circle(np.array([50.0]))[0]
    for angle in rng.uniform(-pi, pi, 200):
        sides, _ = cut(sides, angle, 1.0)
    assert np.hypot(*polygon.corners(sides).T).max() < 1.1
    assert holds(polygon.corners(sides), (0.99, 0.0))
    assert cut(sides, 0.3, -1.2)[1]


def test_a_point_is_drawn_into_the_nearer_polygon_only_from_outside_both():
    square = polygon.corners(polygon.circle(np.array([1.0]))[0])
    pair = np.stack([square, square + np.array([5.0, 0.0])])
    points = np.array([(0.5, 0.0), (5.0, 0.5), (2.0, 0.0), (3.0, 0.1)])
    shift = Vectorised(polygon.shift_function(), compile=False)
    moved = polygon.drawn_inside(points, np.stack([pair] * 4), shift)
    np.testing.assert_allclose(moved, [(0.5, 0.0), (5.0, 0.5), (1.0, 0.0), (4.0, 0.1)], atol=1e-12)


def on_the_edge(rng, poses):
    """A pose at the rim of a disc set, or inside it."""
    radius, turn = rng.choice([1.0, rng.random()]), rng.choice([-1, 1, rng.uniform(-1, 1)])
    angle = rng.uniform(-pi, pi)
    x, y = poses.radius * radius * np.cos(angle), poses.radius * radius * np.sin(angle)
    return (poses.x + x, poses.y + y, poses.theta + turn * poses.spread)


def random_set(rng):
    spread = rng.choice([0.0, 0.05, 1.0, 2.0, pi])
    return DiscSet(*rng.uniform(-5, 5, 2), rng.choice([0.0, 0.1, 3.0]), rng.uniform(-9, 9), spread)


def random_motion(rng):
    """A motion, and a true one at its limits."""
    motion = Motion(*rng.uniform(-1, 1, 3), 0.1 * rng.random(), 0.1 * rng.random(), 0.0, 0.0)
    return motion, on_the_edge(
        rng, DiscSet(motion.x, motion.y, motion.limit_xy, motion.theta, motion[4])
    )


def disc_holds(poses, pose):
    is_near = np.hypot(pose[0] - poses.x, pose[1] - poses.y) <= finite(poses.radius) + 1e-9
    return is_near and angle_between(pose[2], poses.theta) <= poses.spread + 1e-9


def assert_bounds_reach(poses, truth, rng):
    """Returns whether the heading has a bound too."""
    estimate = rng.uniform(-5, 5, 3)
    bound_xy, bound_theta = poses.bounds(*estimate)
    assert np.hypot(*(estimate[:2] - truth[:2])) <= finite(bound_xy) + 1e-9
    assert angle_between(estimate[2], truth[2]) <= bound_theta + 1e-9
    return np.isfinite(bound_theta)


@given(seeds)
def test_a_disc_set_keeps_the_truth(seed):
    rng = np.random.default_rng(seed)
    poses = random_set(rng)
    truth = on_the_edge(rng, poses)
    for _ in range(15):
        motion, true_motion = random_motion(rng)
        poses, truth = poses.moved(motion), compose(truth, true_motion)
        motion, true_motion = random_motion(rng)
        x, y, theta = compose(truth, true_motion)
        radius, spread = rng.choice([0.01, 1.0]), rng.choice([0.01, 1.0, 3.0])
        fix = on_the_edge(rng, DiscSet(x, y, radius, theta, spread))
        poses = poses.with_heading(fix[2] - motion.theta, spread + motion.limit_theta)
        poses = poses.with_position(*fix[:2], radius, motion)
        other = random_set(rng)
        assert disc_holds(poses, truth)
        assert disc_holds(poses.joined(other), truth)
        assert disc_holds(other.joined(poses), truth)
        has_heading = assert_bounds_reach(poses, truth, rng)
        assert has_heading


def test_a_disc_set_knows_a_miss():
    poses = DiscSet(0.0, 0.0, 1.0, 3.1, 0.1)
    assert poses.with_position(2.1, 0.0, 1.0, NO_MOTION) is None
    assert poses.with_heading(2.8, 0.1) is None
    assert poses.with_heading(-3.1, 0.1) is not None


def constraint(rng, truth, kind):
    """A `CONSTRAINT` with every error at its limit, and the true landmark."""
    offset, true_offset = random_motion(rng)
    bearing, distance = rng.uniform(-pi, pi), 0.0 if kind == "fix" else rng.uniform(1, 8)
    seen = (distance * np.cos(bearing), distance * np.sin(bearing), 0.0)
    x, y, _ = compose(compose(truth, true_offset), seen)
    region = Region(0.0, pi, 0.0, 0.0, 0.0)
    if kind in ("bearing", "both"):
        region = region._replace(bearing=bearing + rng.choice([-0.03, 0.03]), spread=0.03, far=8)
    if kind in ("range", "both"):
        near = distance - rng.choice([0.0, 0.2])
        region = region._replace(near=near, far=near + 0.2)
    known = NORMALS @ on_the_edge(rng, DiscSet(x, y, 0.05, 0.0, 0.0))[:2] + 0.05
    return (*offset[:5], *region, *known), (x, y)


@given(
    seed=seeds,
    kind=st.sampled_from(["fix", "bearing", "range", "both"]),
    outliers=st.integers(0, 2),
)
def check_contractor(has_heading, seed, kind, outliers):
    rng = np.random.default_rng(seed)
    start, tool, compiled = random_set(rng), contractor(outliers), contractor(outliers, True)
    poses, truth = tool.sliced(start), on_the_edge(rng, start)
    for _ in range(6):
        motion, true_motion = random_motion(rng)
        before, truth = tool.moved(poses, motion), compose(truth, true_motion)
        true_rows = [constraint(rng, truth, kind) for _ in range(rng.choice([1, 2, 3, 4, 5, 13]))]
        wrong = rng.choice([0, outliers, outliers])
        elsewhere = (np.add(truth, rng.normal(0, 0.3, 3)) for _ in range(wrong))
        rows = [row for row, _ in true_rows + [constraint(rng, each, kind) for each in elsewhere]]
        arguments = (before, rng.permutation(rows), wrong > 0)
        poses = tool.narrowed(*arguments)
        np.testing.assert_array_equal(poses.row, compiled.narrowed(*arguments).row)
        assert slices_hold(poses, truth)
        assert disc_holds(poses.disc(), truth)
        has_heading.append(assert_bounds_reach(poses, truth, rng))
        for row, landmark in true_rows[:3]:
            (supports,) = tool.landmark_supports(poses, Motion(*row[:5]), np.array([row[5:10]]))
            assert (finite(supports) >= NORMALS @ landmark).all()


def thetas_of(grid):
    return grid[0] + grid[1] * np.arange(SLICES)


def slices_hold(poses, pose):
    grid, supports = poses.row[SLICED["grid"]], poses.row[SLICED["supports"]].reshape(SLICES, -1)
    has_heading = angle_between(thetas_of(grid), pose[2]) <= grid[2]
    return (has_heading & (NORMALS @ pose[:2] <= supports).all(axis=1)).any()


def random_slices(rng):
    """A grid, and a disc of positions in each slice that is alive."""
    pitch = rng.choice([1e-6, 0.01, rng.random(), 1.0]) * 2 * pi / SLICES
    grid = (rng.uniform(-9, 9), pitch, min(pitch / 2 + rng.choice([0, 0.05, 1, 3]), pi))
    supports = rng.uniform(-1, 1, (SLICES, 2)) @ NORMALS.T + rng.random((SLICES, 1))
    supports[rng.permutation(SLICES)[: rng.integers(SLICES)]] = -np.inf
    return grid, supports


def slicing_function():
    slices = Slices(ca.MX.sym("grid", 3), ca.MX.sym("supports", DIRECTIONS, SLICES))
    other = ca.MX.sym("other", 3)
    return ca.Function("slicing", [*slices, other], [slices.row(), slices.covering(other)])


SLICING = slicing_function()


@given(seeds)
def test_the_arc_around_scattered_slices_holds_them_all_and_is_the_shortest(seed):
    grid, supports = random_slices(np.random.default_rng(seed))
    arc = SlicedSet(SLICING(grid, supports.T, grid)[0].full().ravel()).disc()
    thetas = thetas_of(grid)[supports[:, 0] > -np.inf]
    shortest = ((thetas - thetas[:, None]) % (2 * pi)).max(axis=1).min() + 2 * grid[2]
    assert arc.spread == pytest.approx(min(shortest / 2, pi))
    assert (
        arc.spread == pi or (angle_between(thetas, arc.theta) + grid[2] < arc.spread + 1e-9).all()
    )


@given(seeds, st.booleans())
def test_a_new_slice_covers_exactly_the_old_ones_whose_headings_it_meets(seed, is_aligned):
    rng = np.random.default_rng(seed)
    (old, supports), (new, _) = random_slices(rng), random_slices(rng)
    new = (old[0] + 2 * pi * rng.integers(-2, 3), *new[1:]) if is_aligned else new
    covered = SLICING(old, supports.T, new)[1].full().T
    gaps = angle_between(thetas_of(new)[:, None], thetas_of(old)) - old[2] - new[2]
    least, most = (np.where(gaps[..., None] <= by, supports, -np.inf).max(1) for by in (0, 2e-7))
    assert ((least <= covered) & (covered <= most)).all()


def test_a_constraint_that_leaves_no_pose_is_forgiven_only_with_leniency():
    fixes = np.array([[0.0] * 10 + [*(NORMALS @ (x, 0) + 0.1)] for x in (0.0, 0.0, 0.9, -0.9)])
    tool, start = contractor(1), DiscSet(0.0, 0.0, 1.0, 0.0, 0.1)
    assert tool.narrowed(start, fixes[:3]) is None
    assert tool.narrowed(start, fixes[:3], is_lenient=True).disc().radius < 0.11
    assert tool.narrowed(start, fixes, is_lenient=True) is None


def test_the_contractor_keeps_the_truth_in_both_directions_despite_outliers():
    has_heading = []
    check_contractor(has_heading)
    assert sum(has_heading) >= 300
