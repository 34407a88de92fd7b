"""The paper's tuning as it is used: on its scenarios, on other robots, and through faults."""

import csv
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from driving import assert_scored_bounds_hold, finite, held, rms
from paper_runs import assert_theory_bounds_hold, moments, paper_estimator, pose_rmse, run

from mhe_slam_ros import Config, Estimator, InputError
from mhe_slam_ros.cli import main
from mhe_slam_ros.core.measurements import Fix, Observations
from mhe_slam_ros.experiment.tables import measures, summary
from mhe_slam_ros.experiment.trial import Plan, run_trial
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.score import map_errors, score
from mhe_slam_ros.sim import simulate

PAPER_YAML = Path(__file__).resolve().parents[1] / "config" / "paper.yaml"
SCHEMES = ["decoupled", "coupled"]


def mean_nees(errors, covariances):
    return np.mean([e @ np.linalg.solve(c, e) for e, c in zip(errors, covariances, strict=True)])


@pytest.mark.parametrize(("scenario", "most"), [("circle", 15), ("corridor", 30)])
def test_the_papers_config_maps_its_scenarios(scenario, most):
    simulation = simulate(scenario, 3, laps=1)
    history = list(moments(Estimator(read_config(PAPER_YAML)), simulation))
    final = history[-1]
    assert np.isfinite(final.map_errors).sum() == 50
    assert rms(final.map_errors) <= 0.05
    assert pose_rmse(history) <= 0.021
    assert np.median([moment.estimate.theory_bound for moment in history]) <= 1.0
    assert np.median(final.landmarks.theory_bounds) <= most
    assert_theory_bounds_hold(history, poses=len(history), landmarks=50)


def test_the_papers_config_states_the_defaults():
    stated, defaults = read_config(PAPER_YAML), Config()
    assert (stated.paper.pose, stated.horizon) == (defaults.paper.pose, defaults.horizon)
    assert stated.paper.landmarks == defaults.paper.landmarks


@pytest.mark.parametrize("model", ["bearing", "range_bearing"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.long
def test_covariances_are_honest(scheme, model):
    simulation = simulate("circle", 5, duration=36, model=model)
    history = list(moments(paper_estimator(simulation, {"scheme": scheme}), simulation))
    landmarks = history[-1].landmarks
    errors = landmarks.positions - [simulation.truth_landmarks[id] for id in landmarks.ids]
    assert rms(history[-1].map_errors) <= 0.05
    assert 1.2 < mean_nees(errors, landmarks.covariances) < 3.0
    covariances = [moment.estimate.covariance for moment in history]
    assert 2.3 < mean_nees([moment.pose_error for moment in history], covariances) < 3.5


def test_a_prior_that_is_not_projected_loses_far_landmarks():
    far_off = {"paper.initial_landmark": [-60, 0]}
    _, projected = run(far_off, "corridor", duration=7)
    _, literal = run(far_off | {"paper.project_prior": False}, "corridor", duration=7)
    assert (projected[-1].map_errors < 0.1).sum() >= 6
    assert literal[-1].landmarks.ids == projected[-1].landmarks.ids
    assert (literal[-1].map_errors < 0.1).sum() <= 3
    assert_theory_bounds_hold(literal, poses=70, landmarks=0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "options",
    [
        {"fixes": "position", "no_initial_pose": True},
        {"fixes": "none", "anchors": 17, "model": "range_bearing", "no_initial_pose": True},
        {"carried": (2, 0.5, 0.5, 1)},
        {"misread_ids": 0.05, "phantoms": 0.2},
    ],
)
def test_other_robots_and_faults_give_sensible_estimates(scheme, options):
    estimator, history = run({"scheme": scheme}, duration=8, **options)
    assert estimator.counts["failed_solves"] == 0
    assert pose_rmse(history[-20:]) < 0.05
    assert np.isfinite(history[-1].map_errors).sum() >= 8
    assert np.nanmedian(history[-1].map_errors) < 0.08
    # The paper gives no bound for the coupled scheme, nor for a pose without full fixes.
    has_theory, final = scheme == "decoupled", history[-1]
    poses = int(has_theory and "fixes" not in options)
    assert_theory_bounds_hold([final], poses=poses, landmarks=8 * has_theory)
    scored = np.isfinite(final.map_errors)
    assert held(final.map_errors[scored], final.landmarks.bounds[scored]) >= 8
    assert np.hypot(*final.pose_error[:2]) <= finite(final.estimate.bound_xy)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_no_absolute_sensor_the_map_drifts_with_the_pose_and_has_no_bound(scheme):
    _, history = run({"scheme": scheme}, duration=6, fixes="none")
    drift = max(np.hypot(*moment.pose_error[:2]) for moment in history)
    assert np.isfinite(history[-1].map_errors).sum() >= 8
    assert np.nanmedian(history[-1].map_errors) < drift
    assert (history[-1].landmarks.theory_bounds == np.inf).all()
    assert all(moment.estimate.theory_bound == np.inf for moment in history)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_phantom_seen_once_is_not_mapped(scheme):
    _, history = run({"scheme": scheme}, duration=2, phantoms=0.5, model="position")
    landmarks = history[-1].landmarks
    assert set(landmarks.status[np.array(landmarks.ids) >= 50]) == {"waiting"}


@pytest.mark.parametrize("model", ["bearing", "position"])
def test_a_landmark_that_was_moved_loses_its_bound_and_is_found_again(model):
    before, _ = run(duration=6, model=model)
    again = simulate("circle", 1, duration=6, model=model, moved_landmark=(0, 5, -0.5, 0.3))
    history = list(moments(paper_estimator(again, saved=before.export_map()), again))
    row = history[0].landmarks.ids.index(5)
    bounds = [moment.landmarks.theory_bounds[row] for moment in history]
    assert bounds[0] < max(bounds) == np.inf
    assert history[0].map_errors[row] > 0.5
    assert history[-1].map_errors[row] < min(finite(bounds[-1]), 0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_late_measurements_still_count(scheme):
    simulation = simulate("circle", duration=6)
    estimator, ticks = paper_estimator(simulation, {"scheme": scheme}), list(simulation.ticks())
    pose_errors, bounds = [], []
    for index, tick in enumerate(ticks):
        estimator.add(tick.odometry)
        if index >= 3:
            estimator.add(ticks[index - 3].fix)
            estimator.add(ticks[index - 3].observations)
        estimate = estimator.step(tick.stamp)
        pose_errors.append(np.hypot(estimate.x - tick.truth[0], estimate.y - tick.truth[1]))
        bounds.append(estimate.theory_bound)
    assert np.max(pose_errors) < 0.1
    assert held(pose_errors, bounds) >= (50 if scheme == "decoupled" else 0)
    errors = map_errors(estimator.landmarks(), simulation.truth_landmarks)
    assert estimator.counts["dropped_late"] == 0
    assert np.isfinite(errors).sum() >= 9
    assert np.nanmedian(errors) < 0.06


@pytest.mark.parametrize("scheme", SCHEMES)
def test_coordinates_in_the_millions_give_the_same_map(scheme):
    simulation, shift = simulate("circle", duration=4, no_initial_pose=True), (5e5, 5e6)
    near = paper_estimator(simulation, {"scheme": scheme})
    far = paper_estimator(simulation, {"scheme": scheme, "paper.initial_landmark": shift})
    for tick in simulation.ticks():
        stamp, x, y, theta = tick.fix[:4]
        for estimator, fix in ((near, tick.fix), (far, Fix(stamp, x + 5e5, y + 5e6, theta))):
            for measurement in (tick.odometry, fix, tick.observations):
                estimator.add(measurement)
            estimator.step(stamp)
    assert len(finite(near.landmarks().positions[near.landmarks().status == "mapped"])) >= 6
    np.testing.assert_allclose(
        far.landmarks().positions - shift, near.landmarks().positions, rtol=0, atol=1e-3
    )


@pytest.mark.parametrize("model", ["bearing", "position"])
@pytest.mark.parametrize("how", ["saved", "reset"])
def test_a_map_goes_on_after_it_is_saved_or_the_pose_is_reset(model, how):
    estimator, _ = run(duration=5, model=model)
    estimator.flush()
    first, again = estimator.landmarks(), simulate("circle", 1, duration=5, model=model)
    if how == "saved":
        estimator = paper_estimator(again, saved=estimator.export_map())
    else:
        estimator.reset_pose(again.config.initial_pose)
    assert len(finite(first.theory_bounds[first.status == "mapped"])) >= 6
    np.testing.assert_array_equal(estimator.landmarks().theory_bounds, first.theory_bounds)
    history = list(moments(estimator, again))
    gained = history[-1].landmarks.informativity[: len(first)] - first.informativity
    assert (gained[first.status == "mapped"] > 0).all()
    assert_theory_bounds_hold(history, poses=50, landmarks=8)


def test_several_sightings_of_a_landmark_in_one_tick_all_count():
    estimator = paper_estimator(simulate("corridor", model="position"))
    for tick in range(30):
        estimator.add_odometry(tick / 10, 0, 0, 0)
        estimator.add_fix(tick / 10, 0, 0, 0)
        estimator.add(Observations(tick / 10, [7, 7], np.array([[2.01, 1.0], [1.99, 1.0]])))
        estimator.step(tick / 10)
    assert estimator.landmarks().positions[0] == pytest.approx((2, 1), abs=1e-3)


def test_a_distance_alone_is_refused():
    with pytest.raises(InputError, match=r"no case for 'landmarks\.model: range'"):
        paper_estimator(simulate("circle", model="range"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_real_log_with_slow_and_asynchronous_sensors(scheme, shared_data):
    folder = shared_data / "mrclam7_robot3"
    config = read_config(folder / "config.yaml", ["tuning=paper", f"scheme={scheme}"])
    estimator, truth = Estimator(config), read_truth(folder)
    replay = Replay(estimator, config)
    replay.run(islice(open_log(folder, config).measurements(), 2500))
    figures = score(replay.ticks, estimator.landmarks(), truth.trajectory, truth.landmarks)
    assert figures["pose_rmse"] < 0.04
    assert figures["landmarks_scored"] >= 3
    assert figures["map_rmse"] < 0.3
    assert_scored_bounds_hold(figures, replay.ticks, positions=400, headings=400)
    landmarks = estimator.landmarks()
    assert np.isfinite(landmarks.bounds).sum() == figures["landmarks_scored"]
    if scheme == "decoupled":
        assert np.isfinite(replay.ticks["theory_bound"]).sum() == 400
        assert np.isfinite(landmarks.theory_bounds).sum() == figures["landmarks_scored"]


def test_the_experiment_writes_its_tables_and_figures(tmp_path, capsys):
    arguments = ["--seeds", "2", "--first-seed", "7", "--duration", "3", "--jobs", "2"]
    assert main(["experiment", "--out", str(tmp_path), *arguments, "--set", "horizon=10"]) == 0
    tables = (tmp_path / "tables.md").read_text()
    assert tables in capsys.readouterr().out
    assert "seeds 7 to 8" in tables
    for name in ("layouts", "errors", "bounds"):
        assert (tmp_path / f"paper-{name}.png").read_bytes().startswith(b"\x89PNG")

    runs = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    _, history = run({"horizon": 10}, seed=7, duration=3)
    assert len(runs) == 12
    assert list(runs[0].values())[:3] == ["circle", "decoupled", "7"]
    assert float(runs[0]["pose_rmse"]) == pytest.approx(pose_rmse(history), rel=1e-5)
    assert {row["bounds_broken"] for row in runs} == {"0"}
    assert min(int(row["bounds_checked"]) for row in runs) >= 2 * 30
    assert int(runs[0]["bounds_checked"]) > 2 * 30 and int(runs[0]["theory_bounds_checked"]) > 30


def test_the_experiment_takes_no_nan_for_a_bound_that_holds(monkeypatch):
    step, landmarks = Estimator.step, Estimator.landmarks
    plan = Plan("circle", "default", 0, 3, {})

    def lost_landmarks(self):
        found = landmarks(self)
        found.positions[:1] = np.nan
        return found

    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "step", lambda *given: replace(step(*given), x=np.nan))
        assert measures(run_trial(plan))["bounds_broken"] == 30
    monkeypatch.setattr(Estimator, "landmarks", lost_landmarks)
    figures = measures(run_trial(plan))
    assert figures["bounds_broken"] > 0 and not np.isfinite(figures["map_rmse"])


def test_the_experiment_says_when_it_had_no_bound_to_check():
    trial = run_trial(Plan("circle", "default", 0, 1, {}))
    assert "none checked" not in summary([trial])
    assert "none checked" in summary([replace(trial, checked=(0, 0))])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--seeds", "0"], "--seeds"),
        (["--set", "scheme=coupled"], "the experiment fixes 'scheme'"),
        (["--set", "paper.pose.discount=2"], "paper.pose.discount"),
        (["--set", "landmarks.model=range"], "no case"),
    ],
)
def test_the_experiment_refuses_bad_arguments(arguments, cause, tmp_path, capsys):
    assert main(["experiment", "--out", str(tmp_path / "new"), *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
