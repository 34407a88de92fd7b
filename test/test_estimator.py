"""The mathematics of the default estimator."""

import threading
from math import pi

import numpy as np
import pytest
from driving import angle_between, assert_same_map, drive, rms, run_simulated

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.geometry import between, compose
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Fix, Observations, Odometry
from mhe_slam_ros.sim import Options, simulate
from mhe_slam_ros.sim.simulation import Simulation
from mhe_slam_ros.sim.worlds import field

MODELS = list(MODEL_COLUMNS)


@pytest.mark.parametrize("model", MODELS)
def test_exact_recovery_without_noise(model):
    mounts = {"mount": (0.2, -0.1, 0.7), "fix_mount": (-0.3, 0.1, -1.0)}
    outcome = run_simulated(model=model, noise="none", laps=1, **mounts)
    assert len(outcome.mapped) == 50
    assert outcome.map_errors.max() < 1e-6
    assert outcome.pose_errors.max() < 1e-6
    assert outcome.heading_errors.max() < 1e-6


@pytest.mark.parametrize("model", ["bearing", "range_bearing"])
@pytest.mark.parametrize(("scenario", "map_bound"), [("circle", 0.13), ("corridor", 0.2)])
def test_the_papers_scenarios(scenario, map_bound, model):
    outcome = run_simulated(scenario, seed=3, model=model)
    ticks = len(outcome.true_poses)
    assert len(outcome.mapped) == 50
    outcome.assert_bounds_hold(positions=ticks, headings=ticks, landmarks=50)
    assert rms(outcome.pose_errors) <= 0.012
    assert rms(outcome.map_errors) <= 0.011
    assert np.median(outcome.landmarks.bounds) <= map_bound
    assert np.median(outcome.column("bound_xy")) <= 0.055
    assert outcome.landmarks.informativity.min() >= 1


@pytest.mark.parametrize(
    "options",
    [
        {"model": "bearing"},
        pytest.param({"model": "range_bearing"}, marks=pytest.mark.long),
        pytest.param({"model": "position"}, marks=pytest.mark.long),
        {"model": "bearing", "fix_period": 1.0, "parameters": {"scheme": "decoupled"}},
    ],
    ids=str,
)
def test_covariances_are_honest(options):
    of_landmarks, of_poses = [], []
    for seed in range(12):
        outcome = run_simulated(seed=seed, laps=1, **options)
        assert len(outcome.mapped) == 50
        offsets, covariances = outcome.map_offsets, outcome.landmarks.covariances[outcome.mapped]
        of_landmarks += [
            e @ np.linalg.solve(p, e) for e, p in zip(offsets, covariances, strict=True)
        ]
        variances = outcome.column("covariance")[:, 2, 2]
        of_poses += list(outcome.heading_errors**2 / variances)
    assert 1.4 < np.mean(of_landmarks) < 2.8
    assert 0.7 < np.mean(of_poses) < 1.4


def test_the_window_and_its_arrival_cost_give_the_full_information_estimate():
    """Along a line the problem is linear, so a window of any length must match the batch fit."""
    rng, ticks = np.random.default_rng(0), 60
    fixes = 0.1 * np.arange(ticks) + rng.normal(0, 0.02, ticks)
    steps = np.diff(np.eye(ticks), axis=0) / (0.05 * np.sqrt(0.1))
    rows = np.vstack([np.eye(ticks) / 0.05, steps])
    batch = np.linalg.lstsq(rows, np.r_[fixes / 0.05, steps @ (0.1 * np.arange(ticks))], None)[0]

    for horizon in (1, 5, 20):
        estimator = Estimator(Config.from_dict({"horizon": horizon, "compile": False}))
        for tick, x in enumerate(fixes):
            estimator.add_odometry(tick / 10, 0.1 * tick, 0.0, 0.0)
            estimator.add_fix(tick / 10, x, 0.0, 0.0)
        estimate = estimator.step((ticks - 1) / 10)
        assert estimate.x == pytest.approx(batch[-1], abs=1e-8)
        assert estimate.covariance[0, 0] == pytest.approx(np.linalg.inv(rows.T @ rows)[-1, -1])


def straight_run(model, speed, landmark, noise, ticks):
    """Along the x axis, with every error cut off at its limit, or right at it."""
    rng = np.random.default_rng(5)

    def error():
        return (
            rng.choice([-0.03, 0.03])
            if noise == "edge"
            else np.clip(rng.normal(0, 0.01), -0.03, 0.03)
        )

    config = simulate("circle", model=model).config.updated({"landmarks.max_range": 50.0})
    measurements = []
    for tick in range(ticks):
        stamp, x = tick / 10, speed * tick / 10
        dx, dy = landmark[0] - x, landmark[1]
        value = np.arctan2(dy, dx) if model == "bearing" else np.hypot(dx, dy)
        measurements += [
            Odometry(stamp, x, 0.0, 0.0),
            Fix(stamp, x + error() / np.sqrt(2), error() / np.sqrt(2), error()),
            Observations(stamp, [1], np.array([[value + error()]])),
        ]
    estimator = Estimator(config)
    drive(estimator, measurements)
    return estimator.landmarks()


@pytest.mark.parametrize("noise", ["gaussian", "edge"])
@pytest.mark.parametrize(
    ("model", "speed", "landmark", "ticks"),
    [
        ("bearing", 0.0, (1.0, 1.0), 3000),
        ("bearing", 0.2, (20.5, 0.0), 1000),
        ("range", 0.0, (1.0, 1.0), 1000),
        ("range", 0.2, (10.0, 2.0), 1000),
    ],
    ids=["parked", "straight at it", "parked, ranges", "mirror not ruled out"],
)
def test_the_gate_stays_shut_without_information(model, speed, landmark, ticks, noise):
    found = straight_run(model, speed, landmark, noise, ticks)
    assert list(found.status) == ["waiting"]
    assert np.isnan(found.positions).all()
    assert (found.sightings[0], found.informativity[0]) == (ticks, 0)


def test_the_gate_opens_when_the_robot_passes_by():
    found = straight_run("bearing", 0.2, (10.0, 2.0), "gaussian", 1000)
    assert np.hypot(*(found.positions[0] - (10.0, 2.0))) < 0.01
    assert 30 < found.informativity[0] <= 1000 / 20


def test_heading_passes_through_pi_with_no_jump():
    outcome = run_simulated(laps=2)
    headings = outcome.column("theta")
    assert (np.abs(np.diff(headings)) > pi).sum() >= 2
    assert np.abs(headings).max() <= pi
    assert angle_between(headings[1:], headings[:-1]).max() < 0.15
    assert outcome.heading_errors.max() < 0.04
    assert outcome.column("bound_theta").max() < 0.15


@pytest.mark.parametrize(
    ("model", "compile"), [("bearing", True), ("bearing", False), ("range_bearing", True)]
)
def test_one_worker_and_many_give_the_same_result(model, compile):
    simulation = Simulation(field(0, 30_000), Options(model=model, duration=1.5))
    maps, threads = [], threading.active_count()
    for workers in (1, 3):
        config = simulation.config.updated({"workers": workers, "compile": compile})
        with Estimator(config) as estimator:
            drive(estimator, simulation.measurements())
            assert (threading.active_count() > threads) == (workers > 1)
        maps.append(estimator.landmarks())
    assert_same_map(*maps, mapped=501)


def test_the_order_of_adding_does_not_matter():
    simulation = simulate("circle", duration=8)
    measurements, maps = list(simulation.measurements()), []
    for order in (measurements, np.random.default_rng(0).permutation(len(measurements))):
        estimator = Estimator(simulation.config)
        for each in order:
            estimator.add(each if isinstance(each, tuple) else measurements[each])
        estimate = estimator.step(7.9)
        maps.append((estimate.x, estimator.landmarks(range(10))))
    assert maps[0][0] == maps[1][0]
    assert_same_map(maps[0][1], maps[1][1], mapped=10)


@pytest.mark.parametrize("late", [Observations, Fix])
def test_late_data_counts_while_it_is_inside_the_window(late):
    simulation, maps = simulate("circle", duration=10), {}
    for seconds in (0.0, 0.2, 3.0):
        estimator = Estimator(simulation.config.updated({"scheme": "decoupled"}))
        drive(estimator, simulation.measurements(), lambda m, s=seconds: s * (type(m) is late))
        maps[seconds] = estimator.landmarks(range(12)), estimator.counts["dropped_late"]
    assert np.abs(maps[0.0][0].positions - maps[0.2][0].positions).max() < 2e-3
    assert (maps[0.0][1], maps[0.2][1]) == (0, 0)
    assert maps[3.0][1] > 50


def test_map_T_odom_carries_odometry_to_the_estimate():
    simulation = simulate("circle", duration=3)
    estimate = drive(Estimator(simulation.config), simulation.measurements())[-1]
    odometry = [m for m in simulation.measurements() if type(m) is Odometry][-1]
    pose = (estimate.x, estimate.y, estimate.theta)
    assert between(pose, compose(estimate.map_T_odom, odometry[1:])) == pytest.approx((0, 0, 0))


def test_a_workspace_holds_the_pose_and_the_landmarks():
    outcome = run_simulated(parameters={"workspace": [-6, 6, -6, 5]}, laps=0.5)
    assert outcome.column("y").max() == 5.0
    assert np.nanmax(outcome.landmarks.positions[:, 1]) == 5.0
    outcome.assert_bounds_hold(positions=157, headings=157, landmarks=25)


def test_state_does_not_grow_with_the_run():
    def held(value, seen):
        """How many objects and array cells are reachable."""
        if id(value) in seen or callable(value):
            return 0
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            return value.size
        parts = vars(value) if hasattr(value, "__dict__") else value
        if slots := getattr(value, "__slots__", ()):
            parts = [getattr(value, name, None) for name in slots]
        parts = parts.values() if isinstance(parts, dict) else parts
        is_container = hasattr(parts, "__len__") and not isinstance(parts, (str, bytes))
        return sum(1 + held(part, seen) for part in parts) if is_container else 0

    short, long = (held(run_simulated(laps=laps).estimator, set()) for laps in (1, 8))
    assert short > 10_000
    assert long < short + 1000
