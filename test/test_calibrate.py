"""`mhe-slam calibrate`: the figures that it measures, the flaws that it names, what it prints."""

import json
import re
import shutil

import numpy as np
import pytest
from driving import assert_scored_bounds_hold, finite
from scipy import sparse

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.calibrate import segments
from mhe_slam_ros.calibrate.calibration import calibrate
from mhe_slam_ros.calibrate.linear_fit import solve
from mhe_slam_ros.calibrate.samples import collect
from mhe_slam_ros.cli import main
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry
from mhe_slam_ros.core.models.landmarks import MODELS, LandmarkModel
from mhe_slam_ros.core.models.sensor import LIMITS, Sensor
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.recording import open_recording
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.report.score import score
from mhe_slam_ros.sim import simulate
from mhe_slam_ros.sim.log_writer import write_log


def knowing_only_the_model(simulation):
    return Config.from_dict({"landmarks.model": simulation.options.model})


def altered(simulation, kind, change):
    """The run, with `change` made to each measurement of one kind."""
    changed = (
        change(each) if isinstance(each, kind) else each for each in simulation.measurements()
    )
    return sorted(changed, key=lambda each: each.stamp)


def assert_figures_are_right(measured, true_config, count):
    sigmas = [name for name in measured if ".sigma_" in name]
    assert len(sigmas) == count
    for name in sigmas:
        assert measured[name] == pytest.approx(true_config.to_dict()[name], rel=0.25), name
        limit = name.replace("sigma_", "limit_")
        assert 1 < measured[limit] / true_config.limit(limit) < 3.5, limit


def test_the_segment_solver_agrees_with_a_dense_one():
    run = simulate("circle", duration=40, model="position", mount=(0.2, 0.1, 1))
    samples = collect(run.measurements(), run.config)
    path, state = segments.path_alone(samples, None)
    problem, state = segments.short_maps(path, state, samples)
    assert len(problem.segments) == 3
    random = np.random.default_rng(0)
    terms = problem.terms(state._replace(landmarks=random.normal(size=state.landmarks.shape)))
    hessian = NormalEquations(len(problem.damping), terms.values()).hessian
    sides = random.normal(size=(len(hessian), 2))
    expected = np.linalg.solve(hessian + np.diag(problem.damping), sides)
    solution = solve(sparse.csr_matrix(hessian), sides, problem.damping, problem.segments)
    assert solution == pytest.approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_the_truth_leaves_no_error_in_a_noiseless_run(model):
    mounts = {"mount": (0.2, 0.1, 1), "fix_mount": (1, 0, 2)}
    run = simulate("circle", duration=4, noise="none", model=model, **mounts)
    samples = collect(run.measurements(), run.config)
    path, state = segments.path_alone(samples, run.truth_trajectory)
    problem, state = segments.one_map(
        path, state, samples, samples.odometry.ticks, run.truth_landmarks
    )
    terms = problem.terms(state)
    assert len(terms) == 4 + len(set(MODELS[model].noise))
    assert max(each.residuals.squared.max() for each in terms.values()) < 1e-18


@pytest.mark.parametrize(
    ("scenario", "options", "count"),
    [
        ("circle", {"model": "bearing"}, 5),
        ("circle", {"model": "range_bearing", "noise_scale": 4}, 6),
        ("circle", {"model": "range"}, 5),
        ("corridor", {"model": "position", "fixes": "position", "noise_scale": 0.2}, 4),
        ("corridor", {"model": "bearing", "fixes": "heading"}, 4),
        ("corridor", {"model": "range_bearing", "fixes": "none"}, 4),
        ("circle", {"outage": (20, 30), "carried": (70, 2, 1, 1)}, 5),
    ],
)
def test_sigmas_come_within_a_quarter_and_no_flaw_is_imagined(scenario, options, count):
    run = simulate(scenario, 1, **options)
    result = calibrate(run.measurements(), knowing_only_the_model(run))
    assert_figures_are_right(result.measured, run.config, count)
    assert result.flaws == {}
    assert result.measured.get("pose.fuse") == ("none" if run.options.fixes == "none" else None)


class SquaredRange(LandmarkModel):
    """A model that neither the simulator nor calibrate has heard of."""

    columns, noise = ("squared", "azimuth"), ("range", "bearing")

    def measure(self, x, y, ops):
        return (x * x + y * y) / 4, ops.atan2(y, x)

    def polar(self, values, ops):
        return values[1], 2 * ops.sqrt(ops.sqrt(values[0] ** 2))


def test_a_newly_registered_model_is_simulated_and_measured(monkeypatch):
    monkeypatch.setitem(MODELS, "squared", SquaredRange())
    run = simulate("corridor", duration=40, model="squared")
    result = calibrate(run.measurements(), knowing_only_the_model(run))
    assert_figures_are_right(result.measured, run.config, 6)
    assert result.flaws == {}


def test_misread_ids_are_reported_and_do_not_widen_the_figures():
    run = simulate("corridor", misread_ids=0.05, phantoms=0.1)
    result = calibrate(run.measurements(), knowing_only_the_model(run))
    assert_figures_are_right(result.measured, run.config, 5)
    assert 3 < result.measured["landmarks.max_range"] < 6
    assert any("limit_bearing leaves out" in warning for warning in result.warnings)


def test_only_truth_or_anchors_show_an_error_that_never_changes():
    run = simulate("corridor", duration=40, anchors=25)
    shifted = [
        each._replace(y=each.y + 0.2) if each is tick.fix else each
        for tick in run.ticks()
        for each in tick.measurements()
    ]
    truth = Truth(run.truth_trajectory, run.truth_landmarks)
    assert calibrate(shifted, run.config).measured["pose.limit_xy"] < 0.1
    assert finite(calibrate(shifted, run.config, truth).measured["pose.limit_xy"]) > 0.23
    anchored = calibrate(shifted, run.config, anchors=run.anchors)
    assert finite(anchored.measured["pose.limit_xy"]) > 0.23
    assert anchored.measured["landmarks.sigma_bearing"] == pytest.approx(0.01, rel=0.25)
    assert anchored.flaws == pytest.approx({"bias_y": 0.2}, abs=0.01)
    assert anchored.measured["pose.sigma_bias"] == pytest.approx(0.2 / 2**0.5, rel=0.1)
    assert anchored.blind_spots == []


def late(seconds):
    return lambda measurement: measurement._replace(stamp=measurement.stamp + seconds)


def corrections_in(measured):
    return {
        name: value for name, value in measured.items() if re.search("delay|scale|offset", name)
    }


@pytest.mark.parametrize(
    ("kind", "seconds", "parameter"),
    [
        (Observations, 1.8, "landmarks.delay"),
        (Odometry, -0.3, "odometry.delay"),
        (Fix, 0.3, "pose.delay"),
    ],
)
def test_the_one_sensor_whose_stamps_are_off_gets_the_delay(kind, seconds, parameter):
    run = simulate("corridor", laps=2.1, model="position")  # with a turn in each half
    result = calibrate(altered(run, kind, late(seconds)), run.config)
    assert corrections_in(result.measured) == pytest.approx({parameter: seconds}, abs=0.03)
    assert "time offset" in result.warnings[0]
    assert f"{parameter} is now" in result.warnings[0]
    assert "landmarks.mount" not in result.measured
    assert_figures_are_right(result.measured, run.config, 5)


def test_a_flaw_that_only_one_half_shows_is_named_and_covered_but_not_corrected():
    run = simulate("corridor", duration=40, model="range_bearing")

    def long_at_first(seen):
        return seen._replace(values=seen.values * (1, 1.06 if seen.stamp < 20 else 1))

    result = calibrate(altered(run, Observations, long_at_first), run.config)
    assert "range_scale" in result.flaws
    assert corrections_in(result.measured) == {}
    assert "does not help in the other" in result.warnings[0]
    limits = Sensor.all_of(run.config.updated(result.measured))[""].row_at(3.0)[LIMITS]
    assert finite(limits[1]) > 0.06 * 3


@pytest.mark.parametrize("given", [{}, {"landmarks.range_scale": 1.3, "landmarks.delay": 0.2}])
def test_anchors_show_a_range_scale_and_offset_whatever_the_config_had(given):
    run = simulate("corridor", duration=30, model="range_bearing", fixes="none", anchors=25)
    long = altered(
        run,
        Observations,
        lambda seen: seen._replace(
            stamp=seen.stamp + given.get("landmarks.delay", 0),
            values=seen.values * (1, 1.2) + (0, 0.1),
        ),
    )
    result = calibrate(long, run.config.updated(given), anchors=run.anchors)
    expected = {"landmarks.range_scale": 1.2, "landmarks.range_offset": 0.1}
    assert corrections_in(result.measured) == pytest.approx(expected, abs=0.01)
    assert result.measured["landmarks.sigma_range"] == pytest.approx(0.01, rel=0.1)


def test_with_nothing_absolute_no_scale_of_length_and_no_small_turn_is_written():
    run = simulate("corridor", duration=40, model="range_bearing", fixes="none")
    off = altered(
        run, Observations, lambda seen: seen._replace(values=seen.values * (1, 1.2) + (0.1, 0))
    )
    result = calibrate(off, run.config)
    assert result.flaws == pytest.approx({"distance_scale": 0.2, "mount_theta": -0.1}, abs=0.04)
    assert corrections_in(result.measured) == {}
    assert "landmarks.mount" not in result.measured
    assert "steady error of the ranges" in result.blind_spots[0]


@pytest.mark.parametrize("given", [1.0, 0.9])
def test_a_wrong_wheel_radius_is_corrected(given):
    run = simulate("corridor", duration=45, wheel_slip=(0, 45, 0.25))
    result = calibrate(run.measurements(), run.config.updated({"odometry.scale_xy": given}))
    assert corrections_in(result.measured) == pytest.approx({"odometry.scale_xy": 1.25}, abs=0.03)
    assert_figures_are_right(result.measured, run.config, 5)


def test_jitter_of_the_odometry_is_not_corrected_as_a_scale():
    run, random = simulate("corridor", duration=45), np.random.default_rng(0)
    shaky = altered(run, Odometry, lambda pose: pose._replace(x=pose.x + random.normal(0, 0.04)))
    result = calibrate(shaky, run.config, Truth(run.truth_trajectory, run.truth_landmarks))
    assert result.flaws["distance_scale"] < -0.1
    assert "does not bear it out" in result.warnings[0]
    assert corrections_in(result.measured) == {}


def test_no_figure_goes_below_what_the_receiver_reports():
    run = simulate("corridor", duration=20)
    result = calibrate(altered(run, Fix, lambda fix: fix._replace(sigma_xy=0.5)), run.config)
    assert [result.measured[f"pose.{name}_xy"] for name in ("sigma", "limit")] == [0.5, 2.5]
    assert result.measured["pose.sigma_bias"] == pytest.approx(0.5, rel=0.01)
    assert result.measured["pose.sigma_theta"] == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("mount", [(0.25, 0.0, 0.0), (0.0, 0.0, 2.5)])
def test_a_wrong_mount_is_named_and_mended(mount):
    run = simulate("circle", laps=1, mount=mount)
    result = calibrate(run.measurements(), run.config.updated({"landmarks.mount": [0, 0, 0]}))
    assert result.measured["landmarks.mount"] == pytest.approx(mount, abs=0.02)
    assert "wrong mount" in result.warnings[0]


def test_clockwise_bearings_are_not_passed_off_as_noise():
    run = simulate("circle", duration=15, model="range_bearing")
    mirrored = altered(run, Observations, lambda seen: seen._replace(values=seen.values * (-1, 1)))
    result = calibrate(mirrored, run.config)
    assert "counter-clockwise" in result.warnings[0]
    assert not {"landmarks.mount", *corrections_in(result.measured)} & result.measured.keys()


def test_a_parked_robot_shows_neither_drift_nor_a_mount():
    random = np.random.default_rng(0)
    measurements = []
    for stamp in np.arange(100) / 10:
        ranges = random.normal([[2.0], [4.0]], 0.01)
        fix = Fix(stamp, *random.normal(0, 0.01, 3))
        measurements += [Odometry(stamp, 0, 0, 0), fix, Observations(stamp, ["a", "b"], ranges)]
    result = calibrate(measurements, Config.from_dict({"landmarks.model": "range"}))
    assert result.measured["pose.sigma_xy"] == pytest.approx(0.01, rel=0.25)
    assert not {"landmarks.mount", "odometry.sigma_xy"} & result.measured.keys()
    assert any("hardly moves" in warning for warning in result.warnings)


def printed_config(capsys, tmp_path, *arguments):
    assert main(["calibrate", *map(str, arguments)]) == 0
    out, err = capsys.readouterr()
    tmp_path.mkdir(exist_ok=True)
    (tmp_path / "measured.yaml").write_text(out)
    return read_config(tmp_path / "measured.yaml"), err


def scored_run(folder, config, truth, ticks, mapped):
    """The figures of a run in which so many ticks and landmarks have bounds, and all hold."""
    with Estimator(config) as estimator:
        replay = Replay(estimator, config)
        replay.run(open_recording(folder, config).measurements())
    landmarks = estimator.landmarks()
    figures = score(replay.ticks, landmarks, truth.trajectory, truth.landmarks)
    assert_scored_bounds_hold(figures, replay.ticks, positions=ticks, headings=ticks)
    assert figures["landmarks_scored"] == np.isfinite(landmarks.bounds).sum() == mapped
    return figures


def test_from_a_bare_log_comes_a_config_that_runs(tmp_path, capsys):
    log = tmp_path / "log"
    write_log(simulate("circle", laps=1), log)
    truth = read_truth(log)
    for name in ("config.yaml", "truth_trajectory.csv", "truth_landmarks.csv"):
        (log / name).unlink()
    config, warnings = printed_config(capsys, tmp_path, log)
    assert (config.landmarks.model, warnings) == ("range_bearing", "")
    assert (
        "# A steady error of the fixes cannot be seen" in (tmp_path / "measured.yaml").read_text()
    )
    scored_run(log, config, truth, ticks=314, mapped=50)


def test_a_wrong_config_is_mended_and_its_other_settings_stay(tmp_path, capsys):
    write_log(simulate("corridor", duration=20, model="position"), tmp_path)
    (tmp_path / "config.yaml").write_text(
        "map_frame: world\npose: {sigma_xy: 1.0e-6}\n"
        "landmarks: {model: range, sigma_xy: 9, min_range: 2.2, max_range: 2.5}\n"
    )
    config, warnings = printed_config(capsys, tmp_path, tmp_path, "--ignore-truth")
    assert "do not suit landmarks.model 'range'" in warnings
    assert (config.map_frame, config.landmarks.model) == ("world", "position")
    assert [config.pose.sigma_xy, config.landmarks.sigma_xy] == pytest.approx([0.01] * 2, rel=0.25)
    assert config.landmarks.min_range < 1.4 < 3 < config.landmarks.max_range


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"duration": 1}, "too short"), ({"duration": 9, "fixes": "none"}, "nothing to compare")],
)
def test_too_little_data_is_refused_in_one_line(options, cause, tmp_path, capsys):
    write_log(simulate("circle", **options), tmp_path)
    (tmp_path / "observations.csv").unlink()
    assert main(["calibrate", str(tmp_path), "--ignore-truth"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert f"{tmp_path}: {cause}" in err


@pytest.mark.long
def test_a_bag_with_no_fixes_is_measured(shared_data, tmp_path, capsys):
    pytest.importorskip("rosbags")
    config, _ = printed_config(
        capsys, tmp_path, shared_data / "turtlebot_tags", "--set", "landmarks.sigma_range=0.001"
    )
    assert (config.pose.fuse, config.landmarks.topic) == ("none", "/camera/landmarks")
    assert 0.01 < config.landmarks.sigma_range < 0.06
    assert config.landmarks.sigma_bearing == 0.03  # as its config says; short maps show less


@pytest.mark.long
def test_a_wrong_tag_size_is_mended_by_the_anchors(shared_data, tmp_path, capsys):
    log = shared_data / "cases" / "tag_size"
    config, _ = printed_config(capsys, tmp_path, log, "--ignore-truth")
    assert config.landmarks.range_scale == pytest.approx(1.25, abs=0.01)
    with_truth, _ = printed_config(capsys, tmp_path / "truth", log)
    assert with_truth.landmarks.range_scale == pytest.approx(1.25, abs=0.01)
    arguments = ["--config", tmp_path / "measured.yaml", "--out", tmp_path / "map", "--no-report"]
    assert main(["run", *map(str, [log, *arguments]), "--set", "scheme=coupled"]) == 0
    summary = json.loads((tmp_path / "map" / "summary.json").read_text())["errors"]
    assert summary["pose_rmse"] < 0.03
    assert summary["pose_bounds_broken"] == 0 < 1000 < summary["pose_bounds_checked"]


def test_a_late_camera_is_found_though_the_path_has_bent_to_suit_it(shared_data):
    log = shared_data / "cases" / "indoor_clean"
    config = read_config(log / "config.yaml")
    stream = altered(open_recording(log, config), Observations, late(0.3))
    half = [each for each in stream if each.stamp >= 55.1]
    measured = calibrate(half, config, anchors=read_anchors(log / "tags.csv")).measured
    assert corrections_in(measured) == pytest.approx({"landmarks.delay": 0.3}, abs=0.03)


@pytest.mark.long
def test_no_flaw_is_written_from_half_a_real_run_without_fixes(shared_data):
    log = shared_data / "mrclam6_robot2"
    config = read_config(log / "config.yaml", ["pose.fuse=none"])
    half = [each for each in open_recording(log, config).measurements() if each.stamp < 445]
    measured = calibrate(half, config).measured
    assert measured["landmarks.sigma_range"] == config.landmarks.sigma_range
    assert measured["odometry.sigma_motion_theta"][1] > config.odometry.sigma_theta
    assert corrections_in(measured) == {}
    assert "landmarks.mount" not in measured


@pytest.mark.long
def test_woods_without_truth_or_config(shared_data, tmp_path, capsys):
    for name in ("odometry.csv", "pose.csv", "observations.csv"):
        shutil.copyfile(shared_data / "woods" / name, tmp_path / name)
    config, _ = printed_config(capsys, tmp_path, tmp_path)
    assert config.landmarks.mount == pytest.approx((0.219, 0, 0), abs=0.02)
    # Against the motion capture, the ranges read 1.0126 times the distance, less 0.032 m.
    assert config.landmarks.range_scale == pytest.approx(1.0126, abs=0.003)
    assert config.landmarks.range_offset == pytest.approx(-0.032, abs=0.01)
    config = config.updated({"scheme": "decoupled"})  # with keys, the run takes minutes
    figures = scored_run(
        tmp_path, config, read_truth(shared_data / "woods"), ticks=12_000, mapped=17
    )
    assert figures["map_rmse"] <= 0.02
