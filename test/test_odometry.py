"""Bounds hold wherever the odometry is guessed, and its corrections are applied."""

from math import inf

import numpy as np
import pytest
from driving import Outcome, angle_between, drive, held, rms, run_simulated
from scenarios import along_arc

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry, Velocity
from mhe_slam_ros.sim import simulate

TIGHT = {
    "odometry": {"limit_xy": 0.02, "limit_theta": 0.02},
    "pose": {"limit_xy": 0.01, "limit_theta": 0.01, "sigma_xy": 0.003, "sigma_theta": 0.003},
}


def path(commands):
    """The true pose at each tenth of a second, from (speed, turn rate, seconds)."""
    poses = [(0.0, 0.0, 0.0)]
    for v, omega, seconds in commands:
        for _ in range(round(10 * seconds)):
            poses.append(along_arc(poses[-1], v, omega, 0.1))
    return poses


def check(estimates, poses):
    """How many bounds of position and of heading were finite."""
    found = np.array([(e.x, e.y, e.theta, e.bound_xy, e.bound_theta) for e in estimates])
    x, y, theta = np.array(poses[: len(found)]).T
    return (
        held(np.hypot(found[:, 0] - x, found[:, 1] - y), found[:, 3]),
        held(angle_between(found[:, 2], theta), found[:, 4]),
    )


def at_2_hz(poses):
    samples = [Odometry(tick / 10, *pose) for tick, pose in enumerate(poses)][::5]
    return [Fix(0.0, *poses[0]), *samples]


def test_a_turn_that_begins_after_the_last_sample_is_covered():
    poses = path([(0.5, 0.0, 2), (0.5, 1.0, 1)])
    estimates = drive(
        Estimator(Config.from_dict(TIGHT | {"odometry.limit_xy": 0.3})), at_2_hz(poses)
    )
    assert check(estimates, poses) >= (27, 27)
    assert angle_between(estimates[24].theta, poses[24][2]) == pytest.approx(0.4)
    assert estimates[25].bound_theta < 0.07  # the next sample takes the slack back


def test_a_velocity_times_out():
    estimator = Estimator(Config.from_dict(TIGHT))
    estimator.add_fix(0.0, 0.0, 0.0, 0.0)
    estimator.add_velocity(0.0, 1.0, 0.0)
    assert 0.9 < estimator.step(0.9).bound_xy < inf
    late = estimator.step(10.0)
    assert late.bound_xy == inf and late.covariance[0, 0] > 1


def test_velocities_that_come_late_break_no_bound():
    commands = [(1.0, 2.0 * (-1) ** step, 0.3) for step in range(10)]
    poses = path(commands)
    samples = [Velocity(0.3 * step, v, omega) for step, (v, omega, _) in enumerate(commands)]
    estimator = Estimator(Config.from_dict(TIGHT))
    estimates = drive(
        estimator, [Fix(0.0, *poses[0]), *samples], lambda each: 0.16 * (each.stamp > 0)
    )
    assert check(estimates, poses) >= (25, 25)


def test_odometry_that_drives_back_to_its_zero_is_no_reset():
    poses = path([(0, 0, 1), (0, 1.5, 0.5), (0, 0, 1.5), (0, -1.5, 0.5), (0, 0, 1)])
    estimator = Estimator(Config.from_dict(TIGHT))
    estimates = drive(estimator, at_2_hz(poses))
    assert check(estimates, poses) >= (40, 30)
    assert (
        estimates[-1].theta == pytest.approx(0, abs=1e-6) and not estimator.counts["odometry_jumps"]
    )


@pytest.mark.parametrize("scheme", ["auto", "decoupled"])
def test_a_pose_that_has_drifted_within_its_limit_does_not_move_a_good_landmark(scheme):
    simulation = simulate("circle", model="range_bearing", noise="none", outage=(32, 99), laps=1.8)
    careful = {"scheme": scheme, "odometry.sigma_xy": 0.002, "odometry.sigma_theta": 0.002}
    estimator = Estimator(simulation.config.updated(careful | {"odometry.scale_xy": 1 / 1.04}))
    estimates = drive(estimator, simulation.measurements())
    truth = simulation.truth_trajectory[:, 1:], simulation.truth_landmarks
    outcome = Outcome(estimator, estimates, estimator.landmarks(), *truth)
    outcome.assert_bounds_hold(positions=560, headings=400, landmarks=50)
    assert outcome.map_errors.max() < 0.06
    assert estimator.counts["landmark_conflicts"] == estimator.counts["landmarks_replaced"] == 0


def test_nor_do_neighbours_that_were_mapped_from_the_drifted_pose():
    simulation = simulate("circle", model="range_bearing", noise="none", outage=(3, 99), laps=1.1)
    careful = {"odometry.sigma_xy": 0.002, "odometry.sigma_theta": 0.002, "coupled.sigma_turn": 0}
    estimator = Estimator(simulation.config.updated(careful | {"odometry.scale_theta": 1 / 1.02}))

    def thinned(scan):
        """Landmark 0 from start to end, and its neighbours only on the return."""
        kept = [row for row, id in enumerate(scan.ids) if id == 0 or scan.stamp > 28]
        return scan._replace(ids=[scan.ids[row] for row in kept], values=scan.values[kept])

    measurements = simulation.measurements()
    drive(estimator, [thinned(m) if type(m) is Observations else m for m in measurements])
    found = estimator.landmarks([0])
    assert estimator.counts["landmarks_replaced"] == 1
    assert np.hypot(*(found.positions[0] - simulation.truth_landmarks[0])) < found.bounds[0] < 0.25


def misread(each):
    if type(each) is Observations:
        return each._replace(stamp=each.stamp + 0.3, values=each.values * (1, 1.25) + (0, 0.1))
    return each._replace(stamp=each.stamp + (0.2 if type(each) is Fix else 0.1))


def test_delays_and_range_errors_are_corrected():
    options = {"model": "range_bearing", "duration": 5}
    simulation, clean = simulate("circle", **options), run_simulated(**options)
    corrections = {"landmarks": {"delay": 0.3, "range_scale": 1.25, "range_offset": 0.1}}
    config = simulation.config.updated(corrections | {"pose.delay": 0.2, "odometry.delay": 0.1})
    estimator = Estimator(config)
    for each in simulation.measurements():
        estimator.add(misread(each))
    last = estimator.step(4.9)
    estimator.flush()
    assert (last.x, last.y) == pytest.approx(
        (clean.estimates[-1].x, clean.estimates[-1].y), abs=1e-6
    )
    offsets = estimator.landmarks().positions - clean.landmarks.positions
    assert len(clean.mapped) > 10 and rms(offsets[clean.mapped]) < 1e-6


@pytest.mark.parametrize("kind", [Odometry, Velocity])
def test_odometry_scales_are_corrected(kind):
    read, true = path([(1.1, 0.6, 3)]), path([(1.0, 0.5, 3)])
    samples = [
        Odometry(tick / 10, *pose) if kind is Odometry else Velocity(tick / 10, 1.1, 0.6)
        for tick, pose in enumerate(read)
    ]
    config = Config.from_dict({"odometry": {"scale_xy": 1.1, "scale_theta": 1.2}})
    last = drive(Estimator(config), samples)[-1]
    assert (last.x, last.y, last.theta) == pytest.approx(true[-1], abs=1e-3)
