"""Robots without a full fix at every tick, and measurements that are wrong."""

import re
from functools import cache

import numpy as np
import pytest
from driving import angle_between, drive, finite, held, rms, run_simulated

from mhe_slam_ros import Anchor, Estimator
from mhe_slam_ros.core.measurements import Fix, Observations
from mhe_slam_ros.sim import simulate

DECOUPLED = {"scheme": "decoupled"}


@pytest.mark.parametrize("start", [{"initial_pose_error": (5, -5, 3)}, {"no_initial_pose": True}])
def test_position_fixes_alone_give_the_heading_and_its_bound(start):
    outcome = run_simulated(fixes="position", duration=15, **start)
    outcome.assert_bounds_hold(positions=150, headings=145, landmarks=20)
    assert outcome.column("bound_theta")[0] == np.inf
    assert np.median(outcome.column("bound_theta")) < 0.8
    assert rms(outcome.heading_errors[10:]) < 0.05


def test_a_compass_alone_bounds_the_heading_only():
    outcome = run_simulated(fixes="heading", laps=1, parameters=DECOUPLED)
    outcome.assert_bounds_hold(positions=0, headings=314, landmarks=0)
    assert np.isinf(outcome.column("bound_xy")).all()
    assert np.median(outcome.column("bound_theta")) < 0.05
    assert len(outcome.mapped) == 50


@pytest.mark.parametrize("fuse", ["none", "full"])
def test_decoupled_with_nothing_absolute_names_the_remedy(fuse):
    outcome = run_simulated(fixes="none", duration=12, parameters=DECOUPLED | {"pose.fuse": fuse})
    assert ["scheme: coupled" in warning for warning in outcome.estimator.warnings] == [True]
    assert set(outcome.column("status")) == {"unbounded"}
    assert set(outcome.landmarks.bounds[outcome.mapped]) == {np.inf}
    assert np.isinf(outcome.landmarks.bounds).all()


@cache
def decoupled_map_error(model):
    return rms(run_simulated(model=model, parameters=DECOUPLED).map_errors)


@pytest.mark.parametrize("model", ["bearing", "range_bearing"])
@pytest.mark.parametrize("start", [1, 40])
def test_an_outage_in_the_decoupled_scheme(model, start):
    outcome = run_simulated(model=model, outage=(start, 30), parameters=DECOUPLED)
    bounds, back = outcome.column("bound_xy"), 10 * (start + 30)
    outcome.assert_bounds_hold(positions=942, headings=700, landmarks=50)
    assert finite(bounds[back - 1]) > 5.0
    assert np.median(bounds[back : back + 20]) < 0.055
    assert len(outcome.mapped) == 50
    assert rms(outcome.map_errors) <= 1.5 * decoupled_map_error(model)


def test_a_decoupled_map_made_before_the_first_fix_is_dropped_if_the_start_was_wrong():
    options = {"outage": (0, 10), "duration": 20, "parameters": DECOUPLED}
    wrong = run_simulated("corridor", initial_pose_error=(3, 3, 0), **options)
    right = run_simulated("corridor", **options)
    assert wrong.map_errors.max() < 0.2
    assert len(right.mapped) > len(wrong.mapped) >= 10


@pytest.mark.parametrize("model", ["bearing", "range_bearing", "range"])
def test_anchors_alone_locate_and_bound_the_pose(model):
    outcome = run_simulated(
        fixes="none", anchors=25, model=model, no_initial_pose=True, duration=10
    )
    outcome.assert_bounds_hold(positions=95, headings=95, landmarks=7)
    assert np.median(outcome.column("bound_xy")) < 0.2
    assert rms(outcome.pose_errors[10:]) < 0.03
    assert (outcome.landmarks.status == "anchor").sum() == 25


def test_hundreds_of_anchors_in_view_some_of_them_misread():
    options = {"fixes": "none", "anchors": 10_000, "no_initial_pose": True, "misread_ids": 0.02}
    outcome = run_simulated("field", model="range_bearing", duration=2, **options)
    outcome.assert_bounds_hold(positions=20, headings=20, landmarks=0)
    assert np.median(outcome.column("bound_xy")) < 0.2
    assert outcome.pose_errors[2:].max() < 0.02
    assert outcome.counts["rejected_observations"] > 40


def test_an_anchors_own_bound_widens_the_poses():
    simulation, medians = simulate("circle", fixes="none", model="position", duration=3), []
    for bound in (0.0, 0.5, np.inf):
        anchors = [Anchor(id, *place, bound) for id, place in simulation.truth_landmarks.items()]
        estimates = drive(Estimator(simulation.config, anchors), simulation.measurements())
        medians.append(np.median([estimate.bound_xy for estimate in estimates]))
        assert np.hypot(estimates[-1].x, estimates[-1].y) == pytest.approx(5.0, abs=0.2)
    assert medians[0] < 0.1
    assert 0.5 < medians[1] < medians[2] == np.inf


@pytest.mark.parametrize("model", ["bearing", "range_bearing"])
def test_misread_ids(model):
    clean, outcome = run_simulated(model=model), run_simulated(model=model, misread_ids=0.05)
    assert len(outcome.mapped) == 50
    outcome.assert_bounds_hold(positions=942, headings=942, landmarks=50)
    assert rms(outcome.map_errors) <= 1.5 * rms(clean.map_errors)
    assert outcome.counts["rejected_observations"] == outcome.landmarks.rejected.sum() > 200


@pytest.mark.parametrize("fixes", ["full", "none"])
@pytest.mark.parametrize("wrong", [1, 4])
def test_wrong_first_sightings_are_outvoted(fixes, wrong):
    simulation = simulate("circle", model="range_bearing", fixes=fixes, duration=3)
    measurements = list(simulation.measurements())
    for scan in [m for m in measurements if type(m) is Observations][:wrong]:
        scan.values[list(scan.ids).index(2), 0] += 1.5
    estimator = Estimator(simulation.config)
    drive(estimator, measurements)
    found = estimator.landmarks([2])
    assert list(found.status) == ["mapped"]
    assert np.hypot(*(found.positions[0] - simulation.truth_landmarks[2])) < 0.1


def test_wrong_first_sightings_are_outvoted_inside_a_wide_enclosure_too():
    simulation = simulate("circle", model="range_bearing", duration=3)
    measurements = list(simulation.measurements())
    for scan in [m for m in measurements if type(m) is Observations][:5]:
        scan.values[list(scan.ids).index(2), 1] -= 0.3
    estimator = Estimator(simulation.config.updated({"landmarks.limit_range": 0.4}))
    drive(estimator, measurements)
    assert np.hypot(*(estimator.landmarks([2]).positions[0] - simulation.truth_landmarks[2])) < 0.03
    assert estimator.counts["rejected_observations"] == 0
    assert estimator.counts["landmarks_replaced"] == 1


def test_phantoms_stay_waiting():
    outcome = run_simulated(model="range_bearing", phantoms=0.2, laps=1)
    assert len(outcome.mapped) == 50
    assert (outcome.landmarks.status == "waiting").sum() > 30


def test_a_moved_landmark_is_in_conflict_and_then_mapped_again():
    simulation = simulate(
        "circle", model="range_bearing", laps=2, moved_landmark=(20, 10, 0.4, 0.3)
    )
    estimator, seen = Estimator(simulation.config), []
    for tick in simulation.ticks():
        for measurement in tick.measurements():
            estimator.add(measurement)
        estimator.step(tick.stamp)
        found = estimator.landmarks([10])
        seen += [(str(status), np.isfinite(found.bounds[0])) for status in found.status]
    changes = [state for before, state in zip([None, *seen], seen, strict=False) if state != before]
    assert changes == [("waiting", False), ("mapped", True), ("conflict", False), ("mapped", True)]
    assert np.hypot(*(found.positions[0] - simulation.truth_landmarks[10])) < 0.02
    assert estimator.counts["landmark_conflicts"] == 1


def test_limits_that_the_data_disprove_give_no_bounds():
    tight = {"landmarks.limit_range": 0.001, "pose.limit_xy": 0.02}
    simulation = simulate("circle", model="range_bearing", laps=1)
    measurements = list(simulation.measurements())
    rng = np.random.default_rng(0)
    for scan in (m for m in measurements if type(m) is Observations):
        scan.values[:, 1] += rng.normal(0, 0.03, len(scan.ids))
    estimator = Estimator(simulation.config.updated(tight))
    drive(estimator, measurements)
    assert np.isinf(estimator.landmarks().bounds).sum() > 25
    assert estimator.counts["landmark_conflicts"] > 25


@pytest.mark.parametrize("size", [0.05, 0.08, 0.3, 50.0])
def test_one_fix_that_jumps_breaks_no_bound(size):
    outcome = run_simulated(fix_jump=(5, 0.1, size, 0), duration=8)
    outcome.assert_bounds_hold(positions=80, headings=80, landmarks=14)
    assert np.isfinite(outcome.column("bound_xy")).all()
    assert outcome.pose_errors.max() < 0.06
    assert size < 0.1 or outcome.counts["rejected_fixes"] == 1


@pytest.mark.parametrize(
    "fault",
    [
        {"fix_jump": (5, 0.8, 2, 0)},
        {"fix_jump": (5, 2, 0.4, 0)},
        {"wheel_slip": (5, 2, 1.0)},
        {"carried": (5, 1, -1, 3)},
        {"carried": (5, 1, 1, 1), "fixes": "position"},
        {"carried": (5, 1, 1, 1), "fixes": "none", "anchors": 25, "model": "range_bearing"},
    ],
    ids=str,
)
def test_a_lasting_contradiction_withdraws_the_bound_until_it_is_settled(fault):
    outcome = run_simulated(duration=13, parameters=DECOUPLED, **fault)
    in_conflict = outcome.column("status") == "conflict"
    outcome.assert_bounds_hold(positions=90, headings=90, landmarks=10)
    assert outcome.counts["pose_conflicts"] >= 1
    assert set(outcome.column("bound_xy")[in_conflict]) == {np.inf}
    assert outcome.pose_errors[-30:].max() < 0.05
    assert outcome.column("bound_xy")[-30:].max() < 0.2


@pytest.mark.parametrize("scheme", ["auto", "decoupled"])
def test_a_compass_that_is_turned_is_named_and_set_aside(scheme):
    simulation = simulate("corridor", model="range_bearing", duration=12)
    turned = [
        m._replace(theta=m.theta + 0.6) if type(m) is Fix else m for m in simulation.measurements()
    ]
    loose = {"odometry.limit_xy": 0.7, "odometry.sigma_xy": 0.1, "scheme": scheme}
    estimator = Estimator(simulation.config.updated(loose))
    later = drive(estimator, turned)[50:]
    errors = angle_between([each.theta for each in later], simulation.truth_trajectory[50:, 3])
    assert held(errors, [each.bound_theta for each in later]) > 30
    # In the end the heading is as good as that of a robot which never had a compass.
    without = drive(Estimator(estimator.config.updated({"pose.fuse": "position"})), turned)[-30:]
    best = angle_between([each.theta for each in without], simulation.truth_trajectory[-30:, 3])
    assert rms(errors[-30:]) < 1.5 * rms(best)
    value = re.search(r"'heading.offset' to (\S+)$", estimator.warnings[-1])[1]
    assert float(value) == pytest.approx(-0.6, abs=0.1)
    found = estimator.landmarks()
    mapped = np.flatnonzero(found.status == "mapped")
    truth = [simulation.truth_landmarks[found.ids[row]] for row in mapped]
    off = np.hypot(*(found.positions[mapped] - truth).T)
    # Without keys, nothing mends the two that were passed before the heading was found again.
    assert held(off, found.bounds[mapped]) >= 8 and rms(off[2 * (scheme == "decoupled") :]) < 0.1


def test_sigmas_that_are_far_too_small_get_a_warning():
    small = {"pose.sigma_xy": 0.002, "odometry.sigma_xy": 0.005}
    warnings = run_simulated(parameters=small, duration=15).estimator.warnings
    assert ["calibrate" in warning for warning in warnings] == [True]


def test_one_anchor_never_tells_how_the_robot_is_turned_about_it():
    simulation = simulate("circle", model="range_bearing", fixes="none", duration=0.1)
    estimator = Estimator(
        simulation.config.updated({"landmarks.max_range": 5}),
        [Anchor(1, 3.0, 1.0), Anchor(2, 3.0, -1.0)],
    )
    noise, variances = np.random.default_rng(0), []
    for tick in range(60):
        estimator.add_odometry(tick / 10, 0.03 * tick, 0.0, 0.0)
        for id, y in [(1, 1.0), (2, -1.0)][: 2 if tick == 0 else 1]:
            seen = complex(3.0 - 0.03 * tick, y)
            bearing, distance = noise.normal((np.angle(seen), abs(seen)), 0.01)
            estimator.add_observation(tick / 10, id, bearing=bearing, range=distance)
        variances.append(estimator.step(tick / 10).covariance[2, 2])
    assert (np.diff(finite(variances)[10:]) > 0).all()
