"""The estimator as a program sees it: bad input, odd odometry, resets and saved maps."""

import re
from pathlib import Path

import numpy as np
import pytest
from driving import assert_same_map, drive, finite, held, rms

from mhe_slam_ros import Anchor, Config, Estimator, InputError
from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.geometry import between
from mhe_slam_ros.core.measurements import Observations, Odometry
from mhe_slam_ros.sim import simulate

ROOT = Path(__file__).resolve().parents[1]
NAN = float("nan")


def test_the_readmes_example_runs(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    names = {}
    exec(example, names)
    found = names["estimator"].landmarks()
    assert np.hypot(*(found.positions[0] - (2.0, 1.0))) < 1e-6 < found.bounds[0] < 0.2
    assert "door" in capsys.readouterr().out


def test_every_parameter_is_documented():
    page = (ROOT / "docs" / "parameters.md").read_text()
    names = [name for name, _ in schema.specs(Config)]
    assert "landmarks.fields.id" in names
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"horizn": 5}, "did you mean 'horizon'"),
        ({"pose": {"sigma_xy": -1}}, "'pose.sigma_xy' must be a number"),
        ({"frequency": NAN}, "'frequency' must be a number"),
        ({"horizon": 10**6}, "from 1 to 200"),
        ({"initial_pose": [1, 2]}, "list of 3"),
        ({"landmarks": {"min_range": 5, "max_range": 2}}, "must be below"),
        ({"solver": "ipopt"}, "tuning: paper"),
    ],
)
def test_an_impossible_parameter_is_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Config.from_dict(values)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda e: e.add_odometry(0.1, NAN, 0, 0), "odometry"),
        (lambda e: e.add_velocity(NAN, 0, 0), "stamp"),
        (lambda e: e.add_fix(0.1, 1.0), "fix y"),
        (lambda e: e.add_fix(0.1, 1e308, 0.0), "fix x"),
        (lambda e: e.add_observation(0.1, 1, bearing=NAN), "observed bearing"),
        (lambda e: e.add_observation(0.1, 1, range=2.0), "needs 'bearing'"),
        (lambda e: e.add_observation(0.1, 1.5, bearing=0.0), "ID 1.5"),
        (lambda e: e.add(Observations(0.1, [2, "x" * 300], np.zeros((2, 1)))), "256 characters"),
        (lambda e: e.step(1e9), "ticks ahead"),
        (lambda e: e.reset_pose((0, 0, NAN)), "pose"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, cause):
    estimator = Estimator()
    estimator.add_odometry(0.0, 0.0, 0.0, 0.0)
    with pytest.raises(InputError, match=cause):
        call(estimator)
    estimator.add_odometry(0.1, 0.1, 0.0, 0.0)
    assert estimator.step(0.1).x == pytest.approx(0.1)
    assert len(estimator.landmarks()) == 0


def test_an_anchor_given_twice_is_refused():
    with pytest.raises(InputError, match="twice"):
        Estimator(Config(), [Anchor(7, 0, 0), Anchor("7", 1, 1)])


def test_there_is_no_estimate_before_odometry():
    estimator = Estimator()
    estimator.add_fix(1.0, 0.0, 0.0, 0.0)
    assert (estimator.next_tick, estimator.step(5.0)) == (None, None)


def test_a_message_that_comes_twice_counts_once():
    simulation, maps = simulate("circle", duration=4), []
    for copies in (1, 2):
        estimator = Estimator(simulation.config)
        drive(estimator, copies * list(simulation.measurements()))
        maps.append(estimator.landmarks())
    assert_same_map(*maps, mapped=5)
    assert estimator.counts["dropped_repeated"] == 2 * 40 + maps[0].sightings.sum()


@pytest.mark.parametrize("reset_at", [0.5, 3.0, 9.0])
def test_odometry_that_resets_to_zero_is_not_taken_for_motion(reset_at):
    simulation = simulate("circle", fixes="none", noise="none", duration=12)
    odometry = [m for m in simulation.measurements() if type(m) is Odometry]
    zero = odometry[round(10 * reset_at)]
    odometry = [
        Odometry(m.stamp, *between(zero[1:], m[1:])) if m.stamp >= zero.stamp else m
        for m in odometry
    ]
    estimator = Estimator(simulation.config)
    last = drive(estimator, odometry)[-1]
    assert (last.x, last.y) == pytest.approx(simulation.truth_trajectory[-1, 1:3], abs=0.01)
    assert estimator.counts["odometry_jumps"] == 1


def test_odometry_that_restarts_after_a_silence_is_not_taken_for_motion():
    before = [Odometry(tick / 10, tick / 10, 0.0, 0.0) for tick in range(21)]
    estimator = Estimator()
    last = drive(estimator, [*before, Odometry(5.0, 0.0, 0.0, 0.0), Odometry(5.1, 0.1, 0.0, 0.0)])[
        -1
    ]
    assert last.x >= 2.1
    assert estimator.counts["odometry_jumps"] == 1


def test_driving_back_through_the_origin_is_no_reset():
    simulation = simulate("circle", noise="none", laps=2)
    estimator = Estimator(simulation.config)
    last = drive(estimator, simulation.measurements())[-1]
    assert (last.x, last.y) == pytest.approx(simulation.truth_trajectory[-1, 1:3], abs=1e-6)
    assert estimator.counts["odometry_jumps"] == 0


def test_the_bound_covers_a_stop_that_odometry_has_not_yet_reported():
    estimator = Estimator(Config.from_dict({"pose.limit_xy": 0.01, "odometry.limit_xy": 0.01}))
    for tick in range(11):
        estimator.add_odometry(tick / 10, tick / 10, 0.0, 0.0)
        estimator.add_fix(tick / 10, tick / 10, 0.0, 0.0)
    guessed = estimator.step(1.5)
    assert 0.4 < guessed.x - 1.0 <= guessed.bound_xy < np.inf
    assert estimator.step(2.5).bound_xy == np.inf
    estimator.add_odometry(2.6, 1.0, 0.0, 0.0)
    assert estimator.step(2.6).x == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize("stage", ["pose", "landmark"])
def test_a_solve_that_gives_nan_keeps_the_last_estimate(stage):
    simulation = simulate("circle", duration=6)
    estimator = Estimator(simulation.config)
    for index, tick in enumerate(simulation.ticks()):
        for measurement in tick.measurements():
            estimator.add(measurement)
        # Input is checked, so the NaN has to be planted behind the checks.
        waiting = estimator._timeline._waiting if index == 20 else []
        for place, (*order, reading) in enumerate(waiting):
            if stage == "pose" and hasattr(reading, "heading"):
                waiting[place] = (*order, reading._replace(var_xy=NAN))
            elif stage == "landmark" and hasattr(reading, "slots"):
                reading.rows[:, :2] = NAN
        estimate = estimator.step(tick.stamp)
        assert np.hypot(estimate.x - tick.truth[0], estimate.y - tick.truth[1]) < 0.3
    found = estimator.landmarks()
    assert estimator.counts["failed_solves"] > 0
    assert len(finite(found.positions[found.status == "mapped"])) >= 8
    assert np.hypot(estimate.x - tick.truth[0], estimate.y - tick.truth[1]) < 0.04


def test_reset_pose_keeps_the_map_and_starts_a_new_clock():
    simulation = simulate("circle", duration=5)
    estimator = Estimator(simulation.config)
    drive(estimator, simulation.measurements())
    before = estimator.landmarks()
    estimator.reset_pose((1.0, 2.0, 3.0))
    estimator.add_odometry(0.0, 7.0, 7.0, 1.0)
    estimate = estimator.step(0.0)
    assert (estimate.x, estimate.y, estimate.theta) == pytest.approx((1.0, 2.0, 3.0))
    assert estimate.bound_xy == np.inf
    assert_same_map(estimator.landmarks(), before, mapped=8)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"landmarks.model": "range_bearing"},
        {"landmarks.outliers": 0},
        {"landmarks.outliers": 2},
    ],
    ids=str,
)
def test_mapping_goes_on_from_a_saved_map(change):
    first = simulate("circle", 0, laps=1)
    second = simulate("circle", 1, laps=1, model=change.get("landmarks.model", "bearing"))
    estimator = Estimator(first.config)
    drive(estimator, first.measurements())
    before = estimator.landmarks()
    truth = np.array([first.truth_landmarks[id] for id in before.ids])

    estimator = Estimator(
        second.config.updated(change | {"compile": False}), saved=estimator.export_map()
    )
    np.testing.assert_array_equal(estimator.landmarks().positions, finite(before.positions))
    if not change:
        assert_same_map(estimator.landmarks(), before, mapped=50)
    drive(estimator, second.measurements())
    after = estimator.landmarks()
    assert rms(after.positions - truth) < 0.85 * rms(before.positions - truth)
    assert held(np.hypot(*(after.positions - truth).T), after.bounds) == 50


@pytest.mark.parametrize("name", ["position", "covariance", "sides", "is_cut", "sightings"])
def test_a_saved_map_that_makes_no_sense_is_refused(name):
    simulation = simulate("circle", duration=3)
    estimator = Estimator(simulation.config)
    drive(estimator, simulation.measurements())
    saved = estimator.export_map()
    saved.arrays[name][:] = NAN if name == "position" else -3.0
    with pytest.raises(InputError, match="saved map"):
        Estimator(simulation.config, saved=saved)
