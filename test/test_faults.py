"""A sensor that lies: the run survives it, and the warning names the cause and its size."""

import json
import re
from functools import cache

import numpy as np
import pytest
from driving import drive, held, rms, run_simulated

from mhe_slam_ros import Estimator
from mhe_slam_ros.cli import main
from mhe_slam_ros.sim import simulate

RANGES = {"model": "range_bearing"}
AMONG_ANCHORS = RANGES | {"fixes": "none", "anchors": 50}


def only_warning(outcome, pattern):
    (warning,) = outcome.estimator.warnings
    found = re.search(pattern, warning)
    assert found, warning
    return float(found[1])


def assert_no_bound_breaks_after(outcome, seconds):
    later = slice(round(10 * seconds), None)
    held(outcome.pose_errors[later], outcome.column("bound_xy")[later])
    held(outcome.heading_errors[later], outcome.column("bound_theta")[later])
    held(outcome.map_errors, outcome.landmarks.bounds[outcome.mapped])


@cache
def clean(duration):
    return run_simulated(duration=duration, **RANGES)


@pytest.mark.parametrize(("size", "scheme"), [(2, "decoupled"), (4, "auto"), (7, "coupled")])
def test_odometry_in_bursts_loses_nothing(size, scheme):
    faults, parameters = [f"odometry_bursts {size}"], {"scheme": scheme}
    outcome = run_simulated(duration=8, faults=faults, parameters=parameters, **RANGES)
    assert rms(outcome.pose_errors[30:]) < 0.02 and rms(outcome.map_errors) < 0.02
    assert len(outcome.mapped) >= 12
    assert_no_bound_breaks_after(outcome, 3 * size / 10)


@pytest.mark.parametrize("scheme", ["auto", "decoupled"])
def test_a_parked_robot_keeps_its_heading(scheme):
    gps = {"pose.sigma_xy": 0.3, "odometry.sigma_theta": 0.25, "scheme": scheme, "frequency": 10}
    faults = ["parked start=5 seconds=12"]
    outcome = run_simulated(
        "corridor", duration=18, fixes="position", faults=faults, parameters=gps
    )
    variances = outcome.column("covariance")[:, 2, 2]
    assert variances[165] < variances[52] + 0.01 and outcome.heading_errors[50:].max() < 0.2


@pytest.mark.parametrize(("dx", "dy", "seconds"), [(0.15, 0, 4), (0, -0.5, 5), (15, 3, 4)])
def test_the_map_outvotes_fixes_that_jump_and_keeps_no_damage(dx, dy, seconds):
    faults = [f"fix_offset {dx} {dy} start=6 seconds={seconds}"]
    outcome = run_simulated(duration=14, faults=faults, **RANGES)
    outcome.assert_bounds_hold(positions=138, headings=138, landmarks=20)
    assert outcome.pose_errors.max() < 0.06 and outcome.map_errors.max() < 0.04
    assert rms(outcome.pose_errors[-25:]) < 1.5 * rms(clean(14).pose_errors[-25:])
    size = only_warning(outcome, r"t = 6.0, the fixes were (\S+) m off.*'pose.limit_xy'")
    assert size == pytest.approx(np.hypot(dx, dy), abs=0.06)


def test_fixes_that_began_wrong_win_in_the_end():
    outcome = run_simulated(duration=18, faults=["fix_offset 1 0 seconds=2"], **RANGES)
    assert outcome.pose_errors[-20:].max() < 0.05
    assert held(outcome.pose_errors[-20:], outcome.column("bound_xy")[-20:]) == 20


def test_a_robot_that_was_carried_is_not_held_back_by_the_vote():
    outcome = run_simulated(duration=9, carried=(5, 1.5, 0, 0), **RANGES)
    assert outcome.counts["outvoted"] == 0 and outcome.pose_errors[62:].max() < 0.06


@pytest.mark.parametrize(
    ("fault", "wrong", "size"), [("moved 7 0.3 0.2", [7], 0.36), ("swapped 6 8", [6, 8], 1.5)]
)
def test_anchors_outvote_those_that_are_not_where_they_should_be(fault, wrong, size):
    outcome = run_simulated(duration=13, faults=[fault], **AMONG_ANCHORS)
    found, warnings = outcome.landmarks, outcome.estimator.warnings
    assert [found.ids[row] for row in np.flatnonzero(found.status == "conflict")] == wrong
    assert np.isinf(found.bounds[wrong]).all()
    named = [
        re.search(r"anchor (\d+) was seen (\S+) m .*'anchors_file'", each) for each in warnings
    ]
    assert sorted(int(each[1]) for each in named) == wrong
    assert float(named[0][2]) == pytest.approx(size, abs=0.06)
    assert outcome.pose_errors[2:].max() < 0.05
    assert held(outcome.pose_errors, outcome.column("bound_xy")) >= 128


def test_beacons_outvote_spikes_and_one_that_reads_long():
    faults = ["range_spikes 0.05 3", "range_offset 0.1 id=8 start=3"]
    options = AMONG_ANCHORS | {"model": "range"}
    outcome = run_simulated(duration=13, faults=faults, **options)
    assert held(outcome.pose_errors, outcome.column("bound_xy")) >= 110
    assert rms(outcome.pose_errors[20:]) < 0.02
    assert only_warning(outcome, r"anchor 8 read (\S+) m off") == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize(
    ("fault", "options", "parameter", "value"),
    [
        ("range_scale 1.25", AMONG_ANCHORS, "landmarks.range_scale", 1.25),
        ("range_scale 0.9", RANGES, "landmarks.range_scale", 0.9),
        ("range_offset 0.3", {"model": "range", "anchors": 50}, "landmarks.range_offset", 0.3),
        ("sighting_delay 0.4", RANGES | {"anchors": 25}, "landmarks.delay", 0.4),
        ("sighting_delay -0.7", RANGES | {"anchors": 25}, "landmarks.delay", -0.7),
        ("sighting_delay 0.8", RANGES | {"anchors": 25}, "landmarks.delay", 0.8),
        ("turned_mount 1.57", RANGES, "landmarks.mount", 1.57),
        ("heading_offset 0.17", RANGES, "pose.mount", 0.17),
    ],
)
def test_a_flaw_of_a_whole_sensor_is_named_with_its_value(fault, options, parameter, value):
    stops = [f"parked start={start} seconds=1" for start in (4, 9)]  # a steady course hides a delay
    outcome = run_simulated(duration=19, faults=[fault, *stops], **options)
    found = only_warning(outcome, rf"set '{parameter}' to (?:\[\S+ \S+ )?(-?[\d.]*\d)")
    assert found == pytest.approx(value, abs=0.03)
    assert "bearing" not in outcome.estimator.warnings[0]
    assert_no_bound_breaks_after(outcome, 18)
    if "fixes" not in options and parameter.startswith("landmarks"):
        assert outcome.column("bound_xy")[-1] < 1.0  # it rests on the fixes alone


def test_the_mount_that_is_named_for_turned_fixes_mends_them():
    mended = {"pose.mount": [0.0, 0.0, 0.17]}
    outcome = run_simulated(duration=8, faults=["heading_offset 0.17"], parameters=mended, **RANGES)
    outcome.assert_bounds_hold(positions=78, headings=78, landmarks=12)
    assert outcome.estimator.warnings == []


def test_mirrored_bearings_are_named():
    outcome = run_simulated(duration=19, faults=["mirrored"], **RANGES)
    assert ["counter-clockwise" in each for each in outcome.estimator.warnings] == [True]


def test_a_sensor_that_is_mended_gives_bounds_again():
    outcome = run_simulated(duration=60, faults=["range_scale 1.3 seconds=18"], **RANGES)
    assert only_warning(outcome, r"range_scale' to (\S+)\.") == pytest.approx(1.3, abs=0.03)
    assert not outcome.estimator.causes
    assert held(outcome.map_errors, outcome.landmarks.bounds[outcome.mapped]) > 10


@pytest.mark.parametrize("scheme", ["auto", "decoupled", "coupled"])
def test_a_landmark_that_rolls_away_is_mapped_where_it_stops(scheme):
    faults = ["moved 5 0.4 0.5 start=2 seconds=1.5", "parked start=3.5"]
    outcome = run_simulated(duration=9, faults=faults, parameters={"scheme": scheme}, **RANGES)
    assert 5 in [outcome.landmarks.ids[row] for row in outcome.mapped]
    assert outcome.map_errors.max() < 0.05
    assert_no_bound_breaks_after(outcome, 0)


@pytest.mark.parametrize(
    ("fixes", "parameters"),
    [("none", {}), ("full", {"pose.limit_xy": 0.3, "pose.limit_theta": 0.1})],
)
def test_so_is_one_whose_sightings_never_miss_its_old_enclosure(fixes, parameters):
    faults = ["moved 6 -0.6 -0.6 start=3 seconds=1.5", "parked start=4.5"]
    outcome = run_simulated(
        seed=4, duration=11, faults=faults, fixes=fixes, parameters=parameters, **RANGES
    )
    assert outcome.estimator.landmarks([6]).bounds[0] < 1
    assert outcome.map_errors.max() < 0.05
    assert_no_bound_breaks_after(outcome, 0)


def test_the_summary_has_the_cause_and_blames_nothing_else(tmp_path):
    log, out = str(tmp_path / "log"), tmp_path / "out"
    world = ["circle", "--model", "range_bearing", "--duration", "19"]
    assert main(["simulate", *world, "--faults", "range_scale 0.7", "--out", log]) == 0
    assert main(["run", log, "--out", str(out), "--no-report"]) == 0
    cause, *others = json.loads((out / "summary.json").read_text())["warnings"]
    value = re.search(r"set 'landmarks.range_scale' to (\S+)\.", cause)[1]
    assert float(value) == pytest.approx(0.7, abs=0.03)
    assert not any("bearing" in each for each in others)


@pytest.mark.parametrize("frequency", [0.2, 1.0, 2.5])
@pytest.mark.parametrize("fixes", ["full", "none"])
def test_a_look_for_a_flaw_finds_none_at_any_rate_of_ticks(frequency, fixes):
    parameters = {"frequency": frequency, "scheme": "decoupled", "landmarks.max_range": 0.31}
    simulation = simulate("circle", duration=36, fixes=fixes, **RANGES)
    estimator = Estimator(simulation.config.updated(parameters))
    assert len(drive(estimator, simulation.measurements())) >= 36 * frequency
    assert estimator.causes == []
