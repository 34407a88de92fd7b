"""The fast solvers against the paper's NLPs and its least squares; and the constraints."""

import numpy as np
import pytest
from driving import finite
from paper_runs import moments, paper_estimator, run

from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.paper import bearings, cost, horizon
from mhe_slam_ros.sim import simulate

SHORT = {"horizon": 6, "landmarks.horizon": 14}


def poses(history):
    return np.array([(each.estimate.x, each.estimate.y, each.estimate.theta) for each in history])


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {"duration": 3}),
        (SHORT, {"duration": 2, "anchors": 12, "mount": (0.2, 0.1, 1), "fix_mount": (0.3, 0, 2)}),
        (SHORT | {"noise_constraints": True}, {"duration": 2, "noise": "edge"}),
        (SHORT | {"workspace": [-7, 5.7, -7, 7]}, {"duration": 2}),
        ({"scheme": "coupled", "horizon": 10}, {"duration": 1.6, "mount": (0.2, 0.1, 1)}),
        (SHORT | {"scheme": "coupled"}, {"duration": 1, "model": "position", "anchors": 12}),
    ],
)
def test_the_fast_solver_reaches_the_answer_of_ipopt(settings, options):
    _, fast = run(settings, **options)
    estimator, literal = run(settings | {"solver": "ipopt"}, **options)
    assert estimator.counts["failed_solves"] == 0
    assert np.isfinite(literal[-1].map_errors).any()
    np.testing.assert_allclose(poses(fast), poses(literal), rtol=0, atol=1e-6)
    for one, other in zip(fast, literal, strict=True):
        np.testing.assert_allclose(
            one.landmarks.positions, other.landmarks.positions, rtol=0, atol=1e-6
        )


def test_a_sensor_that_is_faster_than_the_ticks_has_all_its_rays_solved_for():
    settings = {"frequency": 3.0, "horizon": 3, "landmarks.horizon": 5}
    _, fast = run(settings, duration=3)
    _, literal = run(settings | {"solver": "ipopt"}, duration=3)
    is_mapped = fast[-1].landmarks.status == "mapped"
    assert is_mapped.sum() >= 3
    one, other = (each[-1].landmarks.positions[is_mapped] for each in (fast, literal))
    np.testing.assert_allclose(one, other, rtol=0, atol=1e-6)


def test_the_pose_minimises_the_published_cost():
    """Along a straight line the problem is linear in x, and can be written out."""
    generator, ticks = np.random.default_rng(0), 8
    estimator = paper_estimator(
        simulate("corridor"), {"horizon": 5, "paper.pose.prior_weight": 0.1}
    )
    fixes, published = 0.1 * np.arange(ticks + 1) + generator.uniform(-0.01, 0.01, ticks + 1), []
    for tick, fix in enumerate(fixes):
        estimator.add_odometry(tick / 10, 0.1 * tick, 0, 0)
        estimator.add_fix(tick / 10, fix, 0, 0)
        published.append(estimator.step(tick / 10).x)

    # The unknowns are the oldest x, five motion noises and five fix noises.
    unknowns = np.eye(11)
    rows = [(2 * 0.99**5 * 0.1, unknowns[0], published[3])]
    for j in range(5):
        output = unknowns[: j + 1].sum(axis=0) + unknowns[6 + j]
        age = 0.99 ** (4 - j)
        rows += [(2 * age, unknowns[1 + j], 0), (2 * age, unknowns[6 + j], 0)]
        rows += [(age, output, fixes[3 + j] - 0.1 * j)]
    weights, matrix, targets = map(np.array, zip(*rows, strict=True))
    best = np.linalg.solve(matrix.T * weights @ matrix, matrix.T * weights @ targets)
    assert published[-1] == pytest.approx(best[:6].sum() + 0.5, abs=1e-7)


def test_recursive_least_squares_equals_the_discounted_batch_solution():
    simulation = simulate("circle", duration=1.5, model="position")
    estimator = paper_estimator(simulation, {"paper.project_prior": False})
    history = list(moments(estimator, simulation))
    estimator.flush()
    seen = []
    for (x, y, theta), tick in zip(poses(history), simulation.ticks(), strict=True):
        value = tick.observations.values[tick.observations.ids.index(1)]
        seen.append(complex(x, y) + np.exp(1j * theta) * complex(*value))
    weights = 2 * 0.1 / 2.1 * 0.99 ** np.arange(15)[::-1]
    expected = weights @ seen / (weights.sum() + 2 * 0.99**15 * 0.01)
    landmark = estimator.landmarks([1])
    assert complex(*landmark.positions[0]) == pytest.approx(expected, abs=1e-9)
    assert landmark.informativity[0] == 15


def test_landmarks_solved_in_batches_by_many_workers_come_out_the_same(monkeypatch):
    _, alone = run({"workers": 1}, duration=4)
    monkeypatch.setattr(bearings, "_LANDMARKS_PER_BATCH", 2)
    estimator, pooled = run({"workers": 3}, duration=4)
    estimator.close()
    assert max(moment.estimate.informative for moment in pooled) > 4
    assert np.isfinite(alone[-1].map_errors).sum() > 4
    np.testing.assert_allclose(
        alone[-1].landmarks.positions, pooled[-1].landmarks.positions, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize(
    ("scheme", "model"),
    [("decoupled", "bearing"), ("decoupled", "position"), ("coupled", "position")],
)
def test_the_workspace_holds_the_pose_and_the_landmarks(scheme, model):
    """The robot drives along the edge of a box that cuts off the landmarks on its right."""
    options = {"scenario": "corridor", "duration": 2.2 if model == "bearing" else 0.8}
    settings = {"scheme": scheme, "horizon": 4}
    _, free = run(settings, model=model, **options)
    _, boxed = run(settings | {"workspace": [-1, 9, 0.005, 1.45]}, model=model, **options)
    assert poses(free)[:, 1].min() < 0.005 <= poses(boxed)[:, 1].min()
    assert np.nanmax(free[-1].landmarks.positions[:, 1]) > 1.45
    heights = boxed[-1].landmarks.positions[:, 1]
    assert 0.005 <= np.nanmin(heights) <= np.nanmax(heights) <= 1.45


@pytest.mark.parametrize("is_constrained", [False, True])
def test_noise_constraints_keep_every_error_of_the_window_within_its_limit(
    is_constrained, monkeypatch
):
    solve, excesses = horizon.solve_window, []

    def checked(problem, start, ipopt):
        solution = solve(problem, start, ipopt)
        cost = horizon.WindowCost(problem, solution.state)
        cost.linearise()
        excesses.append((cost.errors() - problem.terms["limit"]).max())
        return solution

    monkeypatch.setattr(horizon, "solve_window", checked)
    run({"horizon": 6, "noise_constraints": is_constrained}, duration=2, noise="edge")
    assert len(excesses) == 19
    worst = finite(excesses).max()
    assert worst < 1e-7 if is_constrained else worst > 1e-3


def test_an_infeasible_pose_problem_is_reported_and_the_last_estimate_stands():
    settings = {"horizon": 3, "noise_constraints": True, "workspace": [-1, 0.5, -2, 2]}
    estimator, history = run(settings, "corridor", duration=1.2, noise="none")
    assert estimator.counts["infeasible_solves"] >= 4
    assert sum("pose problem is infeasible" in line for line in estimator.warnings) == 1
    np.testing.assert_allclose(poses(history)[-4:], [(0.5, 0, 0)] * 4, atol=1e-6)
    assert history[-1].estimate.theory_bound == np.inf
    assert finite(history[-1].estimate.bound_xy) >= abs(history[-1].pose_error[0]) > 0.5


def test_an_infeasible_landmark_problem_is_reported_and_the_others_go_on():
    settings = {"noise_constraints": True, "workspace": [-1, 9, -0.5, 2]}
    estimator, _ = run(settings, "corridor", duration=1.8, noise="none")
    assert any("landmark problem is infeasible" in line for line in estimator.warnings)
    assert list(estimator.landmarks([0, 1]).status) == ["mapped", "waiting"]


def test_a_solve_that_fails_is_counted_and_odometry_carries_the_pose(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(horizon, "minimise", singular)
    estimator, history = run(duration=1, noise="none")
    assert estimator.counts["failed_solves"] == 9
    assert np.linalg.norm(history[-1].pose_error) < 1e-9
    assert history[-1].estimate.theory_bound == np.inf


def test_numpy_and_scipy_each_solve_a_window_on_one_thread(monkeypatch):
    controls = [blas._thread_controls(module) for module in blas._USERS]
    if blas._NO_CONTROLS in controls:
        pytest.skip("numpy or scipy is not built on OpenBLAS")
    factor, seen = cost.dpotrf, set()

    def threads():
        return tuple(get_threads() for get_threads, _ in controls)

    def watched(*arguments, **keywords):
        seen.add(threads())
        return factor(*arguments, **keywords)

    monkeypatch.setattr(cost, "dpotrf", watched)
    with blas.OneThread():  # puts the counts back
        for _, set_threads in controls:
            set_threads(2)
        run({"scheme": "coupled"}, duration=0.5)
        assert (seen, threads()) == ({(1, 1)}, (2, 2))
