"""The default scheme: the map holds the pose when fixes end, are poor, or never come."""

import numpy as np
import pytest
from driving import Outcome, drive, finite, rms, run_simulated

from mhe_slam_ros import Estimator
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import aligning, compose
from mhe_slam_ros.core.measurements import Observations, Odometry
from mhe_slam_ros.sim import Options, simulate
from mhe_slam_ros.sim.simulation import Simulation
from mhe_slam_ros.sim.worlds import field

RANGED = {"model": "range_bearing"}


def outcome_of(simulation, measurements=None, saved=None, skipped=0):
    with Estimator(simulation.config, saved=saved) as estimator:
        estimates = drive(estimator, measurements or simulation.measurements())
    truth = simulation.truth_trajectory[skipped:, 1:], simulation.truth_landmarks
    return Outcome(estimator, estimates, estimator.landmarks(), *truth)


@pytest.fixture(scope="module")
def without_fixes():
    return run_simulated(fixes="none", duration=6, **RANGED)


def test_with_good_fixes_the_map_steers_the_pose_and_no_sighting_counts_twice():
    auto, decoupled = (
        run_simulated(laps=2, parameters={"scheme": scheme}, **RANGED)
        for scheme in ("auto", "decoupled")
    )
    assert rms(auto.pose_errors) < 0.0076 < 0.01 < rms(decoupled.pose_errors)
    np.testing.assert_array_equal(finite(auto.landmarks.positions), decoupled.landmarks.positions)
    errors = np.column_stack([auto.column("x"), auto.column("y")]) - auto.true_poses[:, :2]
    variances = auto.column("covariance")[:, [0, 1], [0, 1]]
    assert 0.7 < np.mean(errors**2 / variances) < 1.4


@pytest.mark.parametrize(
    "options",
    [
        RANGED | {"misread_ids": 0.05},
        {"model": "position"},
        {"model": "bearing"},
        {"model": "range"},
    ],
    ids=str,
)
def test_the_map_holds_the_pose_through_an_outage(options):
    outcome, adrift = (
        run_simulated(outage=(33, 9), duration=42, parameters={"scheme": scheme}, **options)
        for scheme in ("auto", "decoupled")
    )
    outcome.assert_bounds_hold(positions=420, headings=330, landmarks=50)
    bound, adrift_bound = (np.median(each.column("bound_xy")[330:]) for each in (outcome, adrift))
    assert rms(outcome.pose_errors[330:]) < rms(adrift.pose_errors[330:]) / 5
    assert bound < {"range": adrift_bound * 0.75, "bearing": 0.45}.get(options["model"], 0.15)
    assert outcome.counts["pose_conflicts"] == 0


def test_the_pose_does_not_jump_when_keys_are_taken_up_or_given_up():
    simulation, had_keys = simulate("circle", outage=(3, 3), duration=19, **RANGED), []
    estimator, errors = Estimator(simulation.config), []
    for tick in simulation.ticks():
        for measurement in tick.measurements():
            estimator.add(measurement)
        estimate = estimator.step(tick.stamp)
        errors.append(complex(estimate.x - tick.truth[0], estimate.y - tick.truth[1]))
        had_keys.append("joint_rows" in estimator.export_map().arrays)
    changes = np.flatnonzero(np.diff(had_keys))
    assert changes / 10 == pytest.approx([3, 6 + CONSTANTS.good_fix_seconds], abs=0.5)
    assert finite(abs(np.diff(errors)))[changes].max() < 0.02


def test_with_nothing_absolute_bounds_hold_in_the_start_frame(without_fixes):
    without_fixes.assert_bounds_hold(positions=60, headings=60, landmarks=14)
    assert without_fixes.estimates[0].bound_xy < 1e-3
    assert all(without_fixes.column("located")) and not without_fixes.estimator.warnings


def test_a_robot_that_may_yet_get_a_fix_has_no_bounds_and_is_told_why():
    outcome = run_simulated(fixes="none", duration=11, parameters={"pose.fuse": "full"}, **RANGED)
    assert set(outcome.column("status")) == {"unbounded"} and rms(outcome.map_errors) < 0.1
    assert ["pose.fuse: none" in line for line in outcome.estimator.warnings] == [True]


@pytest.mark.parametrize("fixes", ["none", "position"])
def test_a_robot_finds_itself_in_a_saved_map_and_gets_a_bound(without_fixes, fixes):
    saved = without_fixes.estimator.export_map()
    assert not saved.arrays["is_cut"].any()  # a reader that knows no frames finds no bounds
    simulation = simulate("circle", 2, fixes=fixes, no_initial_pose=True, duration=5, **RANGED)
    later = [each for each in simulation.measurements() if each.stamp >= 2]
    outcome = outcome_of(simulation, later, saved, skipped=20)
    outcome.assert_bounds_hold(positions=28, headings=28, landmarks=8)
    assert outcome.pose_errors[2:].max() < 0.06 and outcome.map_errors.max() < 0.08


def test_bounds_from_a_start_frame_end_with_the_first_fix():
    """The map was made from a start that is 3 m off in the frame of the fixes."""
    earlier = run_simulated(fixes="none", duration=6, initial_pose_error=(3, 0, 1), **RANGED)
    simulation = simulate("circle", 2, outage=(0, 1), no_initial_pose=True, duration=2, **RANGED)
    outcome = outcome_of(simulation, saved=earlier.estimator.export_map())
    assert len(outcome.mapped) == len(earlier.mapped) and outcome.map_errors.max() < 0.15
    is_bounded = np.isfinite(outcome.landmarks.bounds[outcome.mapped])
    assert 4 <= is_bounded.sum() < len(is_bounded)
    assert (outcome.map_errors <= outcome.landmarks.bounds[outcome.mapped]).all()


def test_a_late_first_fix_moves_the_map_into_its_frame():
    outcome = run_simulated(outage=(0, 6), initial_pose_error=(3, 2, 2), duration=8, **RANGED)
    assert len(outcome.mapped) >= 17 and outcome.map_errors.max() < 0.1


def test_the_map_outvotes_fixes_that_jump():
    outcome = run_simulated(fix_jump=(5, 5, 6, 0), duration=11, **RANGED)
    outcome.assert_bounds_hold(positions=110, headings=110, landmarks=20)
    assert outcome.counts["rejected_fixes"] == 50 and outcome.pose_errors.max() < 0.06


@pytest.mark.parametrize("fixes", ["none", "full"])
def test_a_carried_robot_loses_its_bound_and_finds_it_again(fixes):
    outcome = run_simulated(fixes=fixes, carried=(6, 3.2, -3.7, -1.0), duration=10.5, **RANGED)
    outcome.assert_bounds_hold(positions=65, headings=65, landmarks=14)
    assert outcome.counts["pose_conflicts"] == 1 and outcome.estimates[-1].status == "bounded"
    assert outcome.pose_errors[-30:].max() < 0.06


@pytest.mark.parametrize("by", [0.04, 0.06, 0.3])
def test_bounds_survive_one_wrong_sighting_of_every_landmark(by):
    """Each overlaps its enclosure. No two come within three views of each other."""
    simulation = simulate("circle", fixes="none", noise="edge", duration=8, **RANGED)
    measurements, spoilt = list(simulation.measurements()), set()
    for view in [each for each in measurements if type(each) is Observations][::3]:
        for row in [row for row, id in enumerate(view.ids) if id not in spoilt][:1]:
            view.values[row, 1] += by
            spoilt.add(view.ids[row])
    outcome = outcome_of(simulation, measurements)
    assert len(spoilt) >= 16
    outcome.assert_bounds_hold(positions=80, headings=80, landmarks=16)


@pytest.mark.parametrize("max_keys", [1000, 85])
def test_in_a_crowd_few_are_keys_and_the_others_follow_them_round_a_loop(monkeypatch, max_keys):
    monkeypatch.setitem(vars(CONSTANTS), "max_keys", max_keys)
    simulation = Simulation(field(0, 500, 4.0), Options(fixes="none", laps=1.05, **RANGED))
    # It is blind for a while and its wheels slip, so the far side is mapped from a wrong pose.
    measurements = list(simulation.measurements())
    slipped = next(each for each in measurements if type(each) is Odometry and each.stamp > 4.95)[
        1:
    ]
    frame = aligning(compose(slipped, (0.0, 0.0, 0.1)), slipped)
    measurements = [
        Odometry(each.stamp, *compose(frame, each[1:]))
        if type(each) is Odometry and each.stamp > 5
        else each
        for each in measurements
        if type(each) is Odometry or not 1 < each.stamp < 12
    ]
    before = outcome_of(simulation, [each for each in measurements if each.stamp < 15])
    after = outcome_of(simulation, measurements)
    keys = after.estimator.export_map().arrays["joint_rows"]
    assert len(after.mapped) > 350 and 12 < len(keys) < (100 if max_keys == 1000 else 38)
    far_side = np.isin(np.array(after.landmarks.ids)[after.mapped], range(270, 320))
    drifted = np.isin(np.array(before.landmarks.ids)[before.mapped], range(270, 320))
    assert rms(after.map_errors[far_side]) < rms(before.map_errors[drifted]) / 4


def test_turns_that_odometry_misjudges_by_a_third_are_learnt():
    simulation = simulate("circle", fixes="none", noise_scale=0.2, duration=25, **RANGED)
    config = simulation.config.updated({"odometry.scale_theta": 0.6, "scheme": "coupled"})
    variances = []
    for each in (simulation.config.updated({"scheme": "coupled"}), config):
        estimator = Estimator(each)
        drive(estimator, simulation.measurements())
        variances.append(estimator._scheme._smoother.turn_noise.variance)
    assert variances[0] == pytest.approx(0.05**2) and 0.08 < variances[1] < 0.25


def test_a_paused_map_stays_as_it_is_while_it_holds_the_pose():
    simulation = simulate("circle", fixes="none", duration=4, **RANGED)
    measurements, estimator = list(simulation.measurements()), Estimator(simulation.config)
    drive(estimator, [each for each in measurements if each.stamp < 3])
    estimator.pause_mapping()
    before = estimator.landmarks()
    last = drive(estimator, [each for each in measurements if each.stamp >= 3])[-1]
    after = estimator.landmarks(before.ids)
    np.testing.assert_array_equal(after.positions, before.positions)
    assert (estimator.landmarks().status == "mapped").sum() == (before.status == "mapped").sum() > 8
    assert np.hypot(*(np.array([last.x, last.y]) - simulation.truth_trajectory[-1, 1:3])) < 0.04
