"""The paper's mathematics: Definition 3, Proposition 1, and the horizon condition."""

import re
from itertools import pairwise

import numpy as np
import pytest
from driving import finite
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_runs import assert_theory_bounds_hold, moments, paper_estimator, run

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.paper import bearings
from mhe_slam_ros.core.paper.cost import WindowCost
from mhe_slam_ros.core.paper.pose_bound import pose_strength
from mhe_slam_ros.core.paper.problem import ESTIMATE, PaperProblem, Tuning, Unknowns, gather
from mhe_slam_ros.core.paper.readings import Noise, Vectors
from mhe_slam_ros.core.paper.terms import MOVE
from mhe_slam_ros.core.paper.triangulation import RESULT
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import PoseFix, Tick
from mhe_slam_ros.sim import simulate

ETA, M, PRIOR, Q, R = 0.99, 20, 0.01, 1.0, 0.1  # as published, for landmarks


def unit(vectors):
    return vectors / abs(vectors)


@pytest.mark.parametrize("scenario", ["circle", "corridor"])
def test_definition_3_holds_in_every_window_that_the_gate_passes(scenario, monkeypatch):
    generator, ratios = np.random.default_rng(0), []
    solve = bearings.BearingMhe._results

    def checked(self, now, bundle, priors, corners):
        results = solve(self, now, bundle, priors, corners)
        for index in np.flatnonzero(results[:, RESULT.at("is_good")]):
            strength, place = (
                results[index, RESULT.at("strength")],
                results[index, RESULT["estimate"]],
            )
            assert strength > 2 * ETA**M * PRIOR
            rays, place = bundle.rays[bundle.owner == index], complex(*place[:2])
            polygon = corners[index].reshape(2, -1, 2)[generator.integers(2)]
            others = generator.dirichlet(np.full(len(polygon), 0.1), 20) @ polygon @ (1, 1j)
            apart = abs(unit(others[:, None] - rays["origin"]) - unit(place - rays["origin"]))
            # The noises that make the right-hand side least take this share of the difference.
            noise = apart * R / (Q + R)
            right = (Q * noise**2 + R * (apart - noise) ** 2) @ ETA ** (now - 1 - rays["tick"])
            ratios.extend(strength * abs(others - place) ** 2 / right)
        return results

    monkeypatch.setattr(bearings.BearingMhe, "_results", checked)
    run(scenario=scenario, duration=12)
    assert len(ratios) > 3000
    assert 0.6 < finite(ratios).max() <= 1  # true, and not for want of being tight


def pose_problem(steps, heading_at, position_at, arm):
    ticks = [Tick(0, 0.0, None, Motion(*step, 1.0, 1.0, 1.0, 1.0)) for step in [steps[0], *steps]]
    for at, measured in ((heading_at, (None, 0.0)), (position_at, ((0.0, 0.0), None))):
        fix = PoseFix(0, 0.0, (0, 0, 0), *measured, 1.0, 1.0, 1.0, 1.0, Motion(*arm, 0.3))
        ticks[at] = ticks[at]._replace(absolutes=(*ticks[at].absolutes, fix))
    model = Tuning(Config.from_dict({"paper.pose": {"discount": 0.9, "output_weight": 0.4}}))
    terms, kinds = gather(ticks, model.readings, None)
    return PaperProblem(
        model, terms, kinds, len(steps), np.zeros(3), np.eye(3), np.zeros(0, ESTIMATE)
    )


def share_of_exact_strength(seed, heading_at, position_at):
    """The strength over the exact least of Σ w (q |Δξ|² + r |Δŷ|²) / |Δx|²."""
    generator = np.random.default_rng(seed)
    steps, arm = generator.uniform(-1, 1, (6, 3)), generator.uniform(-1, 1, 2)
    problem = pose_problem(steps, heading_at, position_at, arm)
    state = Unknowns(generator.uniform(-0.5, 0.5, (7, 3)), np.zeros(0, complex))
    cost = WindowCost(problem, state)
    cost.linearise()
    weights = np.where(problem.terms["kind"] <= MOVE, 1.0, 0.4 / 1.4)
    information = cost.summed(weights * 0.9 ** (5 - problem.terms["tick"]))
    least = 1 / np.linalg.eigvalsh(np.linalg.inv(information)[-3:, -3:]).max()
    return pose_strength(problem) / least


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(0, 5), st.integers(0, 5))
def test_no_two_trajectories_beat_the_strength_of_the_pose_window(seed, heading_at, position_at):
    assert 0 < share_of_exact_strength(seed, heading_at, position_at) <= 1 + 1e-5


def test_the_strength_of_the_pose_window_is_not_needlessly_small():
    """It adds up the steps' lengths, so on a path that doubles back it can be much too small."""
    shares = [share_of_exact_strength(seed, seed % 6, seed // 6) for seed in range(36)]
    assert min(shares) > 1 / 20


def test_the_pose_bound_has_its_closed_form_with_a_fix_at_every_tick():
    _, history = run(duration=12, noise="none")
    gain = (0.1 + np.sqrt(0.1**2 + 4)) / 2
    strength = 1 / (2 * gain**2 + 1)
    energy = (0.033**2 + 3 * 0.03**2) * (1 - ETA**M) / (1 - ETA)
    floor = np.sqrt(4 * energy / (strength - 2 * ETA**M * 0.001))
    assert history[-1].estimate.theory_bound == pytest.approx(floor, rel=1e-3)


@pytest.mark.parametrize("model", ["bearing", "range_bearing", "position"])
def test_the_noise_limit_of_a_sighting_covers_the_error_of_its_pose(model):
    generator, count = np.random.default_rng(1), 20_000
    limits = {"limit_bearing": 0.1, "limit_range": 0.2, "limit_xy": 0.15}
    readings = Vectors(Config.from_dict({"landmarks": {"model": model, **limits}}))
    noise = {"position": (0.15, 0.15), "bearing": (0.1, 0.1)}.get(model, (0.1, 0.2))

    def signs():
        return generator.choice([-1.0, 1.0], count)

    def directions():
        return np.exp(2j * np.pi * generator.random(count))

    landmarks = generator.uniform(0.3, 3, count) * directions()  # the true pose is the origin
    shift, swing = generator.uniform(0, 0.6, (2, count))
    expected = (landmarks - shift * directions()) * np.exp(1j * swing * signs())
    noisy = landmarks + 0.15 * directions()
    values = [np.angle(landmarks) + 0.1 * signs(), abs(landmarks) + 0.2 * signs()]
    values = [noisy.real, noisy.imag] if model == "position" else values
    rows = np.broadcast_arrays(*values, 1.0, 1.0, *noise, 1.0)
    vectors, nearest = readings.vectors(np.transpose(rows)), abs(landmarks)
    errors = abs(vectors["value"] - (unit(expected) if model == "bearing" else expected))
    limits = Noise.of(vectors).limit(shift, swing, nearest if model == "bearing" else None)
    assert 0.95 < (errors / limits).max() <= 1 + 1e-12


def test_without_noise_the_pose_error_falls_geometrically_with_ticks():
    _, history = run(
        {"horizon": 5, "paper.pose.prior_weight": 0.05},
        duration=4,
        noise="none",
        initial_pose_error=(2.0, -1.0, 0.5),
    )
    errors = np.array([np.linalg.norm(moment.pose_error) for moment in history])
    worst_of_each_window = errors.reshape(-1, 5).max(axis=1)
    assert worst_of_each_window[0] > 2
    for earlier, later in pairwise(worst_of_each_window[:6]):
        assert 0 < later < earlier / 5
    assert errors[-1] < 1e-4
    assert_theory_bounds_hold(history, poses=40, landmarks=6)


@pytest.mark.parametrize("project_prior", [True, False])
def test_without_noise_a_landmarks_error_falls_geometrically_with_m(project_prior):
    """Round and round one landmark, so that every window is informative."""
    simulation = simulate("circle")
    changes = {"initial_pose": [1, 0, np.pi / 2], "paper.initial_landmark": [0.5, 0.3]}
    estimator = paper_estimator(simulation, changes | {"paper.project_prior": project_prior})
    errors, bounds = {}, {}
    for tick in range(90):
        stamp, angle = tick / 10, tick / 10
        pose = (np.cos(angle), np.sin(angle), angle + np.pi / 2)
        estimator.add_odometry(stamp, *pose)
        estimator.add_fix(stamp, *pose)
        estimator.add_observation(stamp, 0, bearing=np.pi / 2)
        estimator.step(stamp)
        landmarks = estimator.landmarks()
        m = landmarks.informativity[0]
        if m:
            errors[m] = max(errors.get(m, 0), np.hypot(*finite(landmarks.positions[0])))
            bounds[m] = landmarks.theory_bounds[0]
            assert errors[m] <= finite(bounds[m])
    assert list(errors) == [1, 2, 3, 4, 5]
    assert errors[1] > 0.02
    assert all(errors[m + 1] < errors[m] / 10 for m in (1, 2, 3))
    assert bounds[5] == pytest.approx(bounds[4], rel=1e-3)  # the floor that the limits set


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        ("edge", {}),
        ("one_sided", {"scenario": "corridor"}),
        ("edge", {"model": "position", "mount": (0.3, -0.2, 1.0)}),
        ("one_sided", {"model": "position"}),
        ("one_sided", {"model": "range_bearing", "outage": (3, 3)}),
        ("one_sided", {"fix_period": 0.4, "fix_mount": (0.4, 0.2, 0.5), "mount": (0.2, 0.1, -2)}),
        ("edge", {"anchors": 10, "initial_pose_error": (1, 1, 3)}),
    ],
)
def test_the_theory_bounds_hold_with_noise_at_its_limits(noise, options):
    _, history = run(duration=9, noise=noise, **options)
    assert_theory_bounds_hold(history, poses=75 if "outage" in options else 90, landmarks=10)
    assert np.isfinite(history[-1].estimate.theory_bound)


def test_a_landmark_moves_only_in_informative_windows_and_m_counts_disjoint_ones():
    _, history = run(scenario="corridor", duration=15)
    updates = {}
    for tick, (before, after) in enumerate(pairwise(history), start=1):
        moved = 0
        for row, id in enumerate(after.landmarks.ids):
            old = before.landmarks.positions[row] if row < len(before.landmarks) else [np.nan] * 2
            if not np.array_equal(old, after.landmarks.positions[row], equal_nan=True):
                updates.setdefault(id, []).append(tick)
                moved += 1
            elif row < len(before.landmarks):
                assert after.landmarks.theory_bounds[row] == before.landmarks.theory_bounds[row]
        assert moved == after.estimate.informative

    final = history[-1].landmarks
    assert len(updates) >= 12
    assert any(len(moment.estimate.in_view) > moment.estimate.informative for moment in history)
    for id, ticks in updates.items():
        ends = [ticks[-1]]  # the paper's τ, from the latest back
        for tick in reversed(ticks):
            if tick <= ends[-1] - M:
                ends.append(tick)
        assert final.informativity[final.ids.index(id)] == len(ends)


@pytest.mark.parametrize("speed", [0.0, 0.3])
@pytest.mark.parametrize("scheme", ["decoupled", "coupled"])
def test_a_robot_that_is_parked_or_drives_straight_at_a_landmark_maps_nothing(speed, scheme):
    generator = np.random.default_rng(2)
    estimator = paper_estimator(simulate("corridor"), {"scheme": scheme})
    for tick in range(60):
        stamp, noise = tick / 10, generator.uniform(-0.02, 0.02, 4)
        estimator.add_odometry(stamp, speed * stamp, 0, 0)
        estimator.add_fix(stamp, speed * stamp + noise[0], noise[1], noise[2])
        estimator.add_observation(stamp, 0, bearing=noise[3])
        estimator.step(stamp)
    assert list(estimator.landmarks().status) == ["waiting"]


def test_the_published_weights_meet_the_horizon_condition():
    assert paper_estimator(simulate("circle")).warnings == []


@pytest.mark.parametrize(
    "wrong",
    [
        {"paper.pose.prior_weight": 1.0},
        {"paper.landmarks.prior_weight": 10},
        {"landmarks.horizon": 1},
    ],
)
def test_a_failed_horizon_condition_names_remedies_that_meet_it(wrong):
    simulation = simulate("circle")
    (warning,) = paper_estimator(simulation, wrong).warnings
    remedies = re.findall(r"'([\w.]+)' to ([\d.e-]+)", warning)
    assert "horizon condition" in warning
    assert remedies
    for name, value in remedies:
        assert paper_estimator(simulation, wrong | {name: value}).warnings == []


def test_a_gate_that_never_opens_is_reported_with_a_weight_that_opens_it():
    simulation = simulate("circle", duration=23)
    estimator = paper_estimator(simulation, {"paper.landmarks.prior_weight": 1.0})
    assert set(list(moments(estimator, simulation))[-1].landmarks.status) == {"waiting"}
    (warning,) = estimator.warnings
    weight = float(re.search(r"prior_weight' to (\S+)", warning)[1])
    _, history = run({"paper.landmarks.prior_weight": weight / 2}, duration=6)
    assert np.isfinite(history[-1].map_errors).any()


def test_the_pose_bound_is_withheld_while_the_window_has_no_full_fix():
    _, history = run(duration=9, outage=(3, 4))
    is_bounded = [np.isfinite(moment.estimate.theory_bound) for moment in history]
    assert is_bounded == [not 50 <= tick <= 70 for tick in range(90)]
    estimator = Estimator(Config.from_dict({"tuning": "paper"}))
    estimator.add_odometry(0, 0, 0, 0)
    assert estimator.step(0.5).theory_bound == np.inf
