"""The coupled scheme when nothing goes wrong."""

import dataclasses
import pickle

import numpy as np
import pytest
from coupled_runs import estimator_for, outcome_of, run, shape_errors, simulation_of
from driving import drive, finite, rms

from mhe_slam_ros import Config, Estimator, InputError
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.measurements import Observations, Odometry
from mhe_slam_ros.core.schemes.coupled import Coupled
from mhe_slam_ros.core.solve.joint import invariant, saving
from mhe_slam_ros.core.solve.joint.smoother import JointWindow
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.recording import open_recording
from mhe_slam_ros.report.score import score


@pytest.fixture(scope="module")
def first_quarter():
    return run(duration=8)


def test_a_step_along_arcs_is_a_rigid_motion_and_has_an_inverse():
    kinds = np.concatenate([invariant.POSE, invariant.POINT])
    state = np.array([1.0, 2.0, 0.3, -4.0, 5.0])
    step = invariant.rigid_motions(state, kinds, np.zeros(2)) @ (0.0, 0.0, 0.8)
    offset = invariant.along_arcs(step, kinds, 0.8)
    turned = invariant.carried(state, kinds, np.zeros(3), np.array([0.0, 0.0, 0.8]))
    assert state + offset == pytest.approx(turned)
    assert turned[:3] == pytest.approx(compose((0.0, 0.0, 0.8), state[:3]))
    assert invariant.step_to(offset, kinds, 0.8) == pytest.approx(step)


@pytest.mark.parametrize("model", ["range_bearing", "position", "bearing", "range"])
def test_without_noise_the_map_is_exact(model):
    fixes = "full" if model == "range" else "none"
    outcome = run(model=model, noise="none", duration=6, mount=(0.2, 0.1, 0.5), fixes=fixes)
    assert len(outcome.mapped) >= 8
    assert outcome.map_errors.max() < 1e-4 and outcome.pose_errors.max() < 1e-4


def test_a_loop_closure_corrects_landmarks_that_are_out_of_view():
    simulation = simulation_of(1, duration=33)
    # Blind for a quarter of the lap, so that the far side is mapped from a drifted pose.
    measurements = [
        each
        for each in simulation.measurements()
        if not (isinstance(each, Observations) and 3 < each.stamp < 12)
    ]
    early = [each for each in measurements if each.stamp < 24]
    before, after = (outcome_of(simulation, measurements=some) for some in (early, measurements))
    far_side = range(22, 30)
    truth = [simulation.truth_landmarks[id] for id in far_side]
    drifted, closed = (
        rms(outcome.estimator.landmarks(far_side).positions - truth) for outcome in (before, after)
    )
    assert closed < drifted / 4
    assert after.counts["rejected_observations"] == after.counts["relocations"] == 0


def test_covariances_are_honest():
    landmarks, poses = [], []
    for seed in range(30):
        outcome = outcome_of(simulation_of(seed, duration=3), {"horizon": 5})
        assert len(outcome.mapped) >= 8
        offsets, covariances = outcome.map_offsets, outcome.landmarks.covariances[outcome.mapped]
        landmarks += [
            each @ np.linalg.solve(covariances[i], each) for i, each in enumerate(offsets)
        ]
        for estimate, truth in zip(outcome.estimates[1:], outcome.true_poses[1:], strict=True):
            error = np.array([estimate.x, estimate.y, estimate.theta]) - truth
            poses.append(error @ np.linalg.solve(estimate.covariance, error))
    assert 1.4 < np.mean(landmarks) < 2.8
    assert 2.1 < np.mean(poses) < 4.2


def test_sightings_never_tell_how_the_whole_map_is_turned():
    """A filter that linearises in plain coordinates fails this."""
    simulation = simulation_of(duration=14)
    measurements = [
        each
        for each in simulation.measurements()
        if not (isinstance(each, Observations) and each.stamp < 8)
    ]
    variances = outcome_of(simulation, measurements=measurements).column("covariance")[:, 2, 2]
    assert variances[80:].min() >= 0.999 * finite(variances)[80] > 0


@pytest.mark.parametrize(
    ("options", "late"),
    [({}, ()), ({"fixes": "position"}, ()), ({}, Observations), ({}, Odometry)],
)
def test_linear_updates_between_solves_give_what_a_solve_in_each_tick_does(
    options, late, monkeypatch
):
    solves, solve = [], JointWindow.solve
    monkeypatch.setattr(JointWindow, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    simulation = simulation_of(duration=10, **options)

    def outcome():
        solves.clear()
        return outcome_of(simulation, delay=lambda each: 0.15 * isinstance(each, late)), len(solves)

    updated, few = outcome()
    monkeypatch.setattr(Coupled, "_coast", lambda *_: False)
    solved, many = outcome()
    assert few < 0.7 * many
    sigmas = np.sqrt(finite(solved.column("covariance")).diagonal(axis1=1, axis2=2))
    apart = [updated.column(name) - solved.column(name) for name in ("x", "y", "theta")] / sigmas.T
    # Single ticks differ more, because only a solve weighs each sighting anew.
    assert rms(apart) < 0.1 and abs(apart).max() < 0.5
    assert rms(updated.pose_errors) == pytest.approx(rms(solved.pose_errors), rel=0.02)
    found = np.sqrt(updated.column("covariance").diagonal(axis1=1, axis2=2))
    np.testing.assert_allclose(found, sigmas, rtol=0.05)
    np.testing.assert_allclose(updated.landmarks.positions, solved.landmarks.positions, atol=1e-3)


@pytest.mark.parametrize("options", [{"fixes": "full"}, {"anchors": 25, "no_initial_pose": True}])
def test_fixes_and_anchors_give_the_frame_and_bounds(options):
    outcome = run(duration=8, **options)
    assert len(outcome.mapped) >= 8 and rms(outcome.map_errors) < 0.01
    assert outcome.estimates[-1].status == "bounded"
    outcome.assert_bounds_hold(positions=80, headings=80, landmarks=8)


def test_a_late_first_fix_moves_the_map_into_its_frame():
    outcome = run(duration=9, fixes="full", outage=(0, 6), initial_pose_error=(3, 2, 2))
    assert len(outcome.mapped) >= 18 and outcome.map_errors.max() < 0.1


def test_late_observations_give_the_same_map(first_quarter):
    late = outcome_of(
        simulation_of(duration=8), delay=lambda each: 0.35 * isinstance(each, Observations)
    )
    prompt, rows = first_quarter.landmarks, first_quarter.mapped
    assert list(late.landmarks.status) == list(prompt.status)
    apart = np.hypot(*(late.landmarks.positions - prompt.positions)[rows].T)
    sigmas = finite(np.sqrt(prompt.covariances[rows].trace(axis1=1, axis2=2)))
    assert len(rows) >= 15
    assert (apart < 0.1 * sigmas).all()


@pytest.mark.parametrize(
    ("model", "speed", "place"),
    [("bearing", 0.0, (3.0, 1.0)), ("bearing", 0.3, (5.0, 0.0)), ("range", 1.0, (4.0, 2.0))],
    ids=["parked", "straight at it", "mirror image"],
)
def test_what_the_motion_leaves_open_is_not_mapped(model, speed, place):
    noise = np.random.default_rng(0)
    estimator = Estimator(Config.from_dict({"scheme": "coupled", "landmarks.model": model}))
    for stamp in np.arange(80) / 10:
        dx, dy = place[0] - speed * stamp, place[1]
        bearing, distance = noise.normal((np.arctan2(dy, dx), np.hypot(dx, dy)), (0.02, 0.05))
        estimator.add_odometry(stamp, speed * stamp, 0.0, 0.0)
        estimator.add_observation(stamp, 1, bearing=bearing, range=distance)
        estimator.step(stamp)
    assert list(estimator.landmarks().status) == ["waiting"]


def test_a_saved_map_keeps_its_correlations(first_quarter):
    saved = first_quarter.estimator.export_map()
    again = estimator_for(simulation_of(), saved=saved).export_map()
    joint = saved.arrays[saving.COVARIANCE]
    assert again.arrays[saving.COVARIANCE] == pytest.approx(finite(joint), rel=1e-9)
    rows = saved.arrays[saving.ROWS].astype(int)
    assert joint[-2:, -2:] == pytest.approx(first_quarter.landmarks.covariances[rows[-1]])
    assert joint[-1, -3] > 0.3 * np.sqrt(joint[-1, -1] * joint[-3, -3])


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (saving.COVARIANCE, np.negative),
        (saving.COVARIANCE, lambda array: array * np.nan),
        (saving.COVARIANCE, lambda array: array[1:]),
        (saving.ROWS, np.zeros_like),
        (saving.ROWS, lambda array: array + 0.5),
    ],
)
def test_a_damaged_joint_covariance_is_refused(first_quarter, name, damage):
    saved = first_quarter.estimator.export_map()
    saved = dataclasses.replace(saved, arrays=saved.arrays | {name: damage(saved.arrays[name])})
    with pytest.raises(InputError, match=name):
        estimator_for(simulation_of(), saved=saved)


@pytest.mark.parametrize("scheme", ["coupled", "decoupled"])
@pytest.mark.parametrize(
    "start", [{"initial_pose_error": (0.4, 0.3, 0.3)}, {"no_initial_pose": True}]
)
def test_mapping_goes_on_from_a_saved_map(scheme, start):
    earlier = outcome_of(simulation_of(1, duration=3, fixes="full"), {"scheme": scheme})
    outcome = outcome_of(
        simulation_of(2, duration=6, **start), saved=earlier.estimator.export_map()
    )
    assert len(outcome.mapped) > len(earlier.mapped) >= 5
    assert outcome.map_errors.max() < 0.05 and outcome.pose_errors.max() < 0.05


def test_a_new_pose_is_only_a_guess_in_the_map():
    simulation = simulation_of(duration=8)
    measurements = list(simulation.measurements())
    estimator = estimator_for(simulation)
    drive(estimator, [each for each in measurements if each.stamp < 5])
    estimator.reset_pose((0.0, 0.0, -1.0))
    last = drive(estimator, [each for each in measurements if each.stamp >= 5])[-1]
    assert (last.x, last.y) == pytest.approx(simulation.truth_trajectory[-1, 1:3], abs=0.05)
    assert estimator.counts["landmarks_replaced"] == 0


def test_a_full_map_warns_and_a_larger_saved_one_is_refused(monkeypatch, first_quarter):
    monkeypatch.setitem(vars(CONSTANTS), "max_keys", 10)
    outcome = run(duration=5)
    assert len(outcome.mapped) == 10 and shape_errors(outcome).max() < 0.02
    assert outcome.counts["dropped_map_full"] > 0
    assert sum("10 landmarks, the limit" in line for line in outcome.estimator.warnings) == 1
    with pytest.raises(InputError, match="at most 10"):
        estimator_for(simulation_of(), saved=first_quarter.estimator.export_map())


def test_the_state_does_not_grow_with_the_run():
    config = Config.from_dict({"scheme": "coupled", "landmarks.model": "range_bearing"})
    estimator, sizes = Estimator(config), []
    for tick in range(300):
        estimator.add_odometry(tick / 10, 0.0, 0.0, 0.0)
        estimator.add_observation(tick / 10, "post", bearing=0.0, range=2.0)
        estimator.add_observation(tick / 10, f"phantom {tick}", bearing=1.0, range=2.0)
        estimator.step(tick / 10)
        if tick in (150, 299):
            smoother = estimator._scheme._smoother
            sizes.append(len(pickle.dumps((smoother.arrival, smoother.rows))))
    assert sizes[1] < 1.02 * sizes[0]


@pytest.mark.long
def test_tags_whose_first_sighting_is_wrong(shared_data):
    pytest.importorskip("rosbags")
    folder = shared_data / "turtlebot_tags"
    config = read_config(folder / "config.yaml")
    estimator = Estimator(config)
    drive(estimator, open_recording(folder / "bag", config, folder / "msgs").measurements())
    figures = score(None, estimator.landmarks(), None, read_truth(folder).landmarks, align=True)
    assert figures["landmarks_scored"] >= 5 and figures["map_rmse"] <= 0.15
