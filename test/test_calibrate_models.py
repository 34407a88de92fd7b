"""`calibrate` on noise that is not constant, on errors that are shared, and on several sensors."""

import numpy as np
import pytest
from driving import Outcome, drive

from mhe_slam_ros import Config, Estimator, InputError
from mhe_slam_ros.calibrate.calibration import calibrate
from mhe_slam_ros.calibrate.envelope import covering
from mhe_slam_ros.calibrate.job import _parameter_file
from mhe_slam_ros.core.geometry import between, compose
from mhe_slam_ros.core.measurements import Fix, Heading, Observations, Odometry
from mhe_slam_ros.core.models.sensor import LIMITS, VARIANCES, Sensor
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.sim import simulate

DRIFT_LIMITS = ("odometry.limit_drift_xy", "odometry.limit_drift_theta")


def changed(measurements, kind, change):
    return [change(each) if isinstance(each, kind) else each for each in measurements]


LANDMARKS = {0: (2.0, 3.0), 1: (6.0, -3.0), 2: (-3.0, -2.0), 3: (9.0, 5.0)}


def slalom(seconds):
    """The stamp, the step and the pose of each tick: straights and turns, at changing speed."""
    pose = (0.0, 0.0, 0.0)
    for stamp in np.arange(10 * seconds) / 10:
        step = (0.05 + 0.04 * np.sin(stamp), 0.0, 0.1 * round(0.7 * np.sin(stamp / 1.3)))
        pose = compose(pose, step)
        yield float(stamp), step, pose


def outcome_of(config, measurements, seconds):
    with Estimator(config) as estimator:
        estimates = drive(estimator, measurements)[: 10 * seconds]
    poses = np.array([pose for *_, pose in slalom(seconds)])
    return Outcome(estimator, estimates, estimator.landmarks(), poses, LANDMARKS)


def test_a_cover_holds_every_row_and_leaves_out_no_cause_that_came_along():
    random = np.random.default_rng(0)
    causes = np.column_stack([np.ones(500), random.random(500).repeat(2).reshape(-1, 2)])
    needs = (0.1 + causes[:, 1]) * random.random(500)
    found = covering(causes, needs, causes.mean(axis=0))
    assert (causes @ found / needs).min() == pytest.approx(1)
    assert found[1] == pytest.approx(found[2]) and 0.25 < found[1] < 0.6


def test_noise_that_grows_with_range_is_measured_and_covers_another_seed():
    run = simulate("circle", laps=1, model="range_bearing", noise_scale=0.1)

    def sigmas(ranges):
        return np.column_stack([0.004 + 0.02 / ranges, 0.015 + 0.015 * ranges])

    def noisy(seen):
        return seen._replace(values=random.normal(seen.values, sigmas(seen.values[:, 1])))

    random = np.random.default_rng(0)
    given = run.config.updated({"landmarks.sigma_per_range": 0.3, "landmarks.limit_lateral": 9.0})
    measured = calibrate(changed(run.measurements(), Observations, noisy), given).measured
    sensor = Sensor.all_of(given.updated(measured))[""]
    true = [each for each in run.measurements() if isinstance(each, Observations)]
    for distance in np.quantile(np.vstack([each.values for each in true])[:, 1], [0.1, 0.9]):
        row, expected = sensor.row_at(distance), sigmas(np.array([distance]))[0]
        assert np.sqrt(row[VARIANCES]) == pytest.approx(expected, rel=0.15)
        assert row[LIMITS] == pytest.approx(6 * expected, rel=0.3)
    for seen in true:
        values = noisy(seen).values
        assert (abs(values - seen.values) < sensor.rows(values)[:, LIMITS]).all()


@pytest.mark.parametrize("model", ["bearing", "position"])
def test_growth_and_bias_that_are_not_there_are_switched_off_and_never_written(model):
    run = simulate("corridor", duration=15, model=model)
    part = "lateral" if model == "bearing" else "per_range"
    names = [f"landmarks.sigma_{part}", f"landmarks.limit_{part}", "landmarks.sigma_bias"]
    given = dict.fromkeys(names, 0.1) | {"odometry.sigma_motion_xy": [0.1, 0.1]}
    measured = calibrate(run.measurements(), run.config.updated(given)).measured
    assert [measured[name] for name in given] == [0, 0, 0, None]
    assert not calibrate(run.measurements(), run.config).measured.keys() & given


def with_slipping_turns(seed, seconds, fixes_end):
    """Odometry whose heading errs by 0.002 rad/√s and 0.08 rad/√rad."""
    random, reckoned = np.random.default_rng(seed), (0.0, 0.0, 0.0)
    for stamp, (x, y, turn), pose in slalom(seconds):
        turn = random.normal(turn, np.sqrt(0.002**2 / 10 + 0.08**2 * abs(turn)))
        reckoned = compose(reckoned, (*random.normal((x, y), 0.002), turn))
        yield Odometry(stamp, *reckoned)
        if stamp < fixes_end:
            yield Fix(stamp, *random.normal(pose, 0.003))


def test_limits_for_long_stretches_hold_on_other_seeds_and_narrow_an_outage():
    measured = calibrate(with_slipping_turns(0, 80, 80), Config()).measured
    per_metre, per_radian = measured["odometry.sigma_motion_theta"]
    assert per_radian == pytest.approx(0.08, rel=0.3) and per_metre < 0.01
    assert measured["pose.sigma_theta"] == pytest.approx(0.003, rel=0.15)

    config = Config.from_dict(measured | {"scheme": "decoupled"})
    for seed in range(1, 6):
        outcome = outcome_of(config, with_slipping_turns(seed, 10, 2), 10)
        outcome.assert_bounds_hold(positions=100, headings=100, landmarks=0)
    plain = config.updated(dict.fromkeys(DRIFT_LIMITS))
    wider = outcome_of(plain, with_slipping_turns(5, 10, 2), 10).column("bound_xy")
    assert outcome.column("bound_xy")[-1] < wider[-1] / 3


def test_with_nothing_absolute_limits_for_long_stretches_are_only_raised():
    run = simulate("circle", duration=25, model="range_bearing", fixes="none")
    assert not calibrate(run.measurements(), run.config).measured.keys() & DRIFT_LIMITS
    given = run.config.updated(dict.fromkeys(DRIFT_LIMITS, (0.0, 9.0, 0.0, 0.0)))
    result = calibrate(run.measurements(), given)
    for name in DRIFT_LIMITS:
        assert result.measured[name][1] == 9 and min(result.measured[name]) > 0
    assert any("limit_drift_theta cannot be lowered" in each for each in result.warnings)


def test_an_error_that_lasts_for_a_pass_becomes_the_landmarks_bias():
    run = simulate("circle", duration=80, model="position")
    shifts = np.random.default_rng(0).normal(0, 0.02, (4, 50, 2))
    measurements = []
    for tick in run.ticks():
        seen, turn = tick.observations, np.exp(-1j * tick.truth[2])
        shift = shifts[int(tick.stamp // 20), list(seen.ids)] @ (1, 1j) * turn
        values = seen.values + shift[:, None].view(float)
        measurements += [tick.odometry, tick.fix, seen._replace(values=values)]
    measured = calibrate(measurements, run.config).measured
    assert measured["landmarks.sigma_bias"] == pytest.approx(0.02, rel=0.3)
    assert "pose.sigma_bias" not in measured


def test_fixes_that_wander_keep_their_stated_limit_unless_truth_shows_the_wander():
    run = simulate("circle", duration=100, fixes="position", noise_scale=0.3)

    def wandering(fix):
        return fix._replace(
            x=fix.x + 0.05 * np.sin(fix.stamp / 16), y=fix.y + 0.05 * np.cos(fix.stamp / 16)
        )

    fixes = [each for each in run.measurements() if not isinstance(each, Observations)]
    fixes = changed(fixes, Fix, wandering)
    given = run.config.updated({"pose.sigma_xy": 0.1, "pose.limit_xy": None})
    blind = calibrate(fixes, given)
    assert blind.measured["pose.sigma_xy"] < 0.005
    assert blind.measured["pose.limit_xy"] == 0.5
    assert blind.measured["pose.sigma_bias"] == pytest.approx(0.1, rel=0.01)
    assert any("pose.limit_xy cannot be lowered" in each for each in blind.warnings)
    seen = calibrate(fixes, given, Truth(run.truth_trajectory)).measured
    assert 0.06 < seen["pose.limit_xy"] < 0.25
    assert seen["pose.sigma_bias"] == pytest.approx(0.05 / np.sqrt(2), rel=0.25)


@pytest.mark.parametrize("figure", ["sigma_range", "limit_range"])
def test_rows_that_own_up_to_their_errors_do_not_widen_the_figures(figure):
    run, random = simulate("corridor", duration=20, model="range_bearing"), np.random.default_rng(0)

    def some_worse(seen):
        is_worse = random.random(len(seen.ids)) < (0.4 if figure == "sigma_range" else 0.02)
        errors = random.uniform(-0.1, 0.1, len(seen.ids)) * is_worse
        own = np.where(is_worse, 0.06 if figure == "sigma_range" else 0.2, np.nan)
        return seen._replace(values=seen.values + np.outer(errors, (0, 1)), noise={figure: own})

    result = calibrate(changed(run.measurements(), Observations, some_worse), run.config)
    assert result.measured["landmarks.sigma_range"] == pytest.approx(0.01, rel=0.2)
    assert result.measured["landmarks.limit_range"] < 0.065
    assert result.warnings == []


SEVERAL = {
    "landmarks": {"sensors": ["rear", "front"], "model": "range_bearing", "rear.model": "position"},
    "pose": {"sensors": ["gps", "mocap"], "gps.fuse": "position"},
}


def of_several_sensors(seed, seconds):
    """The front camera reads long; the rear one is turned; the GPS is late and on a lever arm."""
    noisy, reckoned, measurements = np.random.default_rng(seed).normal, (0.0, 0.0, 0.0), []

    def places(sensor):
        return np.array([between(sensor, (*place, 0))[:2] for place in LANDMARKS.values()])

    for stamp, step, pose in slalom(seconds):
        reckoned, ahead = compose(reckoned, noisy(step, 0.003)), places(pose) @ (1, 1j)
        front = noisy(np.column_stack([np.angle(ahead), 1.1 * abs(ahead)]), 0.01)
        rear = noisy(places(compose(pose, (-0.3, 0, 3))), 0.04)
        measurements += [
            Odometry(stamp, *reckoned),
            Fix(stamp, *noisy(pose, 0.01), sensor="mocap"),
            Fix(stamp + 0.4, *noisy(compose(pose, (0.5, 0, 0))[:2], 0.04), sensor="gps"),
            Heading(stamp, noisy(pose[2], 0.014)),
            Observations(stamp, list(LANDMARKS), front, sensor="front"),
            Observations(stamp, list(LANDMARKS)[:3], rear[:3], sensor="rear"),
        ]
    return sorted(measurements, key=lambda each: each.stamp)


def test_each_of_several_sensors_gets_its_own_figures(tmp_path):
    given = Config.from_dict(SEVERAL)
    result = calibrate(of_several_sensors(0, 24), given)
    sigmas = {
        "landmarks.front.sigma_range": 0.01 / 1.1,
        "landmarks.rear.sigma_xy": 0.04,
        "pose.mocap.sigma_xy": 0.01,
        "pose.mocap.sigma_theta": 0.01,
        "pose.gps.sigma_xy": 0.04,
        "pose.sigma_theta": 0.014,
        "odometry.sigma_xy": 0.0095,
    }
    assert {name: result.measured[name] for name in sigmas} == pytest.approx(sigmas, rel=0.3)
    corrections = {
        "landmarks.front.range_scale": 1.1,
        "landmarks.rear.mount": [-0.3, 0, 3],
        "pose.gps.delay": 0.4,
        "pose.gps.mount": [0.5, 0, 0],
    }
    for name, value in corrections.items():
        assert result.measured[name] == pytest.approx(value, abs=0.04), name
        assert any(f"{name} is now" in each for each in result.warnings)
    assert {name.split(".")[0] for name in result.flaws} == {"front", "rear", "gps"}

    (tmp_path / "measured.yaml").write_text(_parameter_file(given.updated(result.measured), set()))
    config = read_config(tmp_path / "measured.yaml")
    outcome = outcome_of(config, of_several_sensors(1, 6), 6)
    outcome.assert_bounds_hold(positions=60, headings=60, landmarks=4)
    assert outcome.counts["rejected_fixes"] == outcome.counts["rejected_observations"] == 0


def test_a_silent_sensor_is_named_and_an_unknown_one_refused():
    run = simulate("corridor", duration=10, model="range_bearing")
    named = changed(run.measurements(), Fix, lambda fix: fix._replace(sensor="mocap"))
    named = changed(named, Observations, lambda seen: seen._replace(sensor="front"))
    result = calibrate(named, Config.from_dict(SEVERAL))
    assert not [name for name in result.measured if ".gps." in name or ".rear." in name]
    assert [each for each in result.warnings if "too few" in each] == [
        "too few sightings by 'rear' to measure it: left as given",
        "too few fixes by 'gps' to measure it: left as given",
    ]
    with pytest.raises(InputError, match=r"no sensor 'gnss'.* has gps, mocap"):
        calibrate([*named, Fix(9.0, 0.0, 0.0, sensor="gnss")], Config.from_dict(SEVERAL))


def test_sightings_without_ids_are_measured_by_the_estimators_matches():
    run = simulate(
        "circle", duration=12, model="range_bearing", no_ids=True, faults=["clutter 0.1"]
    )
    rough = {f"landmarks.sigma_{part}": 0.03 for part in ("bearing", "range")}
    given = run.config.updated(rough | {name.replace("sigma", "limit"): None for name in rough})
    result = calibrate(run.measurements(), given)
    for name in rough:
        assert result.measured[name] == pytest.approx(0.01, rel=0.15)
        assert result.measured[name.replace("sigma", "limit")] < 0.07
    assert result.flaws == {}
