"""Noise that depends on range and motion, a reading's own figures, and several sensors at once."""

import numpy as np
import pytest
from driving import drive, held, rms, run_simulated

from mhe_slam_ros import Anchor, Config, Estimator, InputError
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry
from mhe_slam_ros.sim import simulate

STEADY = {
    "odometry.limit_drift_xy": [0.02, 0.05, 0.0, 0.0],
    "odometry.limit_drift_theta": [0.02, 0.0, 0.05, 0.001],
}


def standing(parameters, **keywords):
    """The landmark of a robot that sees it ten times, 4 m ahead."""
    given = {"landmarks.model": "range_bearing", "scheme": "decoupled"} | parameters
    estimator = Estimator(Config.from_dict(given))
    for tick in range(10):
        estimator.add_odometry(tick / 10, 0, 0, 0)
        estimator.add_fix(tick / 10, 0, 0, 0)
        estimator.add_observation(tick / 10, 1, bearing=0.0, range=4.0, **keywords)
        estimator.step(tick / 10)
    estimator.flush()
    found = estimator.landmarks()
    return [*found.covariances[0].diagonal(), found.bounds[0]]


@pytest.mark.parametrize(
    ("parameters", "keywords"),
    [
        ({"landmarks": {"sigma_per_range": 0.0375, "sigma_lateral": 0.08}}, {}),
        ({}, {"sigma_range": 0.2, "sigma_bearing": 0.04}),
    ],
)
def test_noise_by_range_or_by_row_equals_the_same_constant_noise(parameters, keywords):
    constant = standing({"landmarks": {"sigma_range": 0.2, "sigma_bearing": 0.04}})
    assert standing(parameters, **keywords) == pytest.approx(constant)


def test_a_rows_own_figure_can_only_make_it_count_for_less():
    plain = standing({})
    assert standing({}, sigma_range=1e-3, limit_bearing=1e-3, limit_range=None) == plain
    wider = standing({}, limit_range=2.0)
    assert wider[:2] == pytest.approx(plain[:2]) and wider[2] > 2.0 > plain[2]
    with pytest.raises(InputError, match="'sigma_range' cannot be negative"):
        standing({}, sigma_range=-1.0)


def test_an_error_that_readings_share_adds_to_the_covariance():
    plain, biased = standing({}), standing({"landmarks.sigma_bias": 0.3, "pose.sigma_bias": 0.4})
    assert np.subtract(biased, plain) == pytest.approx([0.25, 0.25, 0.0])


@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_jitter_does_not_add_up(speed):
    config = Config.from_dict(STEADY | {"pose.fuse": "none"})
    last = drive(Estimator(config), [Odometry(k / 10, speed * k / 10, 0, 0) for k in range(101)])[
        -1
    ]
    # Twice the jitter, what ten seconds and ten metres add, and the swing of the heading.
    assert last.bound_theta == pytest.approx(0.04 + 0.01, abs=1e-3)
    assert last.bound_xy == pytest.approx(0.04 + speed * (0.5 + 10 * 0.025), abs=0.01)


def test_the_long_stretch_bounds_the_heading_from_position_fixes():
    poses = [(k / 10, k / 10, 0.0, 0.0) for k in range(80)]
    readings = [Odometry(*pose) for pose in poses] + [Fix(*pose[:3]) for pose in poses]
    plain, steady = (
        drive(Estimator(Config.from_dict({"pose.fuse": "position"} | more)), readings)[-1]
        for more in ({}, STEADY)
    )
    assert steady.bound_theta < 0.2 and plain.bound_theta > 1.0


def test_variance_grows_with_distance_and_turn():
    motion = {"sigma_xy": 1e-6, "sigma_theta": 1e-6, "sigma_motion_theta": [0.1, 0.2]}
    config = Config.from_dict({"odometry": motion, "pose.fuse": "none", "scheme": "decoupled"})
    path = [Odometry(k / 10, min(k, 20) / 10, 0, max(k - 20, 0) / 10) for k in range(31)]
    variance = drive(Estimator(config), path)[-1].covariance[2, 2]
    assert variance == pytest.approx(2 * 0.1**2 + 0.2**2, rel=1e-3)


@pytest.mark.parametrize("scheme", ["decoupled", "coupled"])
def test_sensors_of_different_models_refine_the_same_landmarks(scheme):
    mounts = {"camera": (0.2, 0.0, 0.5), "radio": (-0.1, 0.1, 0.0)}
    models = {"camera": "range_bearing", "radio": "range"}
    runs = {
        name: simulate("circle", model=models[name], mount=mounts[name], duration=5)
        for name in models
    }
    own = {name: {"model": models[name], "mount": mounts[name]} for name in models}
    parameters = {"landmarks": {"sensors": list(models), **own}, "scheme": scheme, "compile": False}
    estimator = Estimator(runs["camera"].config.updated(parameters))
    readings = [each for each in runs["camera"].measurements() if type(each) is not Observations]
    for name, run in runs.items():
        scans = [each for each in run.measurements() if type(each) is Observations]
        readings += [each._replace(sensor=name) for each in scans[name == "radio" :: 2]]
    drive(estimator, readings)
    found = estimator.landmarks()
    alone = run_simulated(model="range_bearing", mount=mounts["camera"], duration=5).landmarks
    assert found.sightings.sum() == pytest.approx(alone.sightings.sum(), rel=0.1)
    mapped = np.flatnonzero(found.status == "mapped")
    truth = [runs["camera"].truth_landmarks[found.ids[row]] for row in mapped]
    errors = np.hypot(*(found.positions[mapped] - truth).T)
    assert held(errors, found.bounds[mapped]) >= 11 and rms(errors) < 0.02


def test_each_source_of_fixes_has_its_own_mount_and_noise_and_can_outvote_another():
    sources = {
        "sensors": ["gps", "mocap"],
        "gps": {"fuse": "position", "sigma_xy": 0.5, "mount": [1, 0, 0]},
        "mocap": {"sigma_xy": 0.002},
    }
    estimator = Estimator(Config.from_dict({"pose": sources}), [Anchor(1, 9, 9)])
    for tick in range(30):
        estimator.add_odometry(tick / 10, 0, 0, 0)
        estimator.add_fix(tick / 10, 5, 5, 0, sensor="mocap")
        estimator.add_fix(tick / 10, 6.2 if tick < 15 else 16, 5, sensor="gps")
        last = estimator.step(tick / 10)
        assert abs(last.x - 5) < 0.001 and last.bound_xy < 0.02
    assert ["'gps' were 10.00 m off" in each for each in estimator.warnings] == [True]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"landmarks.sensors": ["a", "b", "a"]}, "'a' is there twice"),
        ({"landmarks.sensors": ["a", "b"], "landmarks.c.topic": "t"}, "no sensor 'c'.* has a, b"),
        ({"pose.gps.sigma_xy": 1}, "no sensor 'gps'; 'pose.sensors' is not set"),
        (
            {"landmarks.sensors": ["a"], "landmarks.a.topik": "t"},
            "did you mean 'landmarks.a.topic'",
        ),
        ({"landmarks.sensors": ["a"], "landmarks.a.lag": 1}, "one for all sensors"),
        ({"landmarks.sensors": ["model"]}, "a parameter has that name"),
        ({"landmarks.sensors": ["a"], "landmarks.a.min_range": 200}, "sensor 'a'.*min_range"),
        ({"odometry.limit_drift_xy": [0, 0, 0, 0]}, "set both or neither"),
    ],
)
def test_a_wrong_sensor_in_the_config_is_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Config.from_dict(parameters)


def test_a_named_sensor_follows_the_general_parameters_unless_it_sets_its_own():
    config = Config.from_dict({"landmarks": {"sensors": ["a", "b"], "b.sigma_range": 0.3}})
    changed = config.updated({"landmarks.sigma_range": 0.1})
    assert [own.landmarks.sigma_range for own in changed.landmark_sensors.values()] == [0.1, 0.3]
    assert Config.from_dict(changed.to_dict()) == changed
    for sensor, message in ((None, "no sensor is named.* a, b"), ("c", "no sensor 'c'.* a, b")):
        with pytest.raises(InputError, match=message):
            Estimator(changed).add_observation(0.0, 1, bearing=0.0, sensor=sensor)
