"""Landmarks without IDs."""

import numpy as np
import pytest
from driving import drive, held, rms, run_simulated
from hypothesis import given, settings
from hypothesis import strategies as st

from mhe_slam_ros import Anchor, Config, Estimator, InputError, load_map, save_map
from mhe_slam_ros.core.association.absences import Absences
from mhe_slam_ros.core.association.matching import Points, match
from mhe_slam_ros.core.geometry import between
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry

NO_IDS = {"model": "range_bearing", "no_ids": True}
NEAREST = {"landmarks.model": "position", "landmarks.association": "nearest"}
POLES = np.array([[2, 1], [3.5, -2], [-1, 2.6], [6, 0.7], [-2.2, -1.4], [0.8, -3.9], [9, 3]])


def paired(outcome):
    """For each mapped landmark, the nearest true one and the distance to it."""
    truth = np.array(list(outcome.true_landmarks.values()))
    distances = np.linalg.norm(outcome.landmarks.positions[outcome.mapped, None] - truth, axis=2)
    return distances.argmin(axis=1), distances.min(axis=1)


def driving_past(poles_at, ticks, fix_offset=(0.0, 0.0), speed=0.2):
    """Along x. `poles_at` gives what is there at a stamp."""
    rng = np.random.default_rng(0)
    for tick in range(ticks):
        stamp, pose = tick / 10, (speed * tick / 10, 0.0, 0.0)
        yield Odometry(stamp, *pose)
        if fix_offset is not None:
            yield Fix(stamp, pose[0] + fix_offset[0], fix_offset[1], 0.0)
        seen = np.array([between(pose, (*pole, 0.0))[:2] for pole in poles_at(stamp)])
        yield Observations(stamp, [None] * len(seen), seen + rng.normal(0, 0.01, seen.shape))


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
def test_a_scan_is_matched_as_a_whole_where_nearest_neighbours_fail(seed):
    rng = np.random.default_rng(seed)
    known = np.arange(8) * 1.5 + 1j * rng.permutation(8) + rng.uniform(-0.4, 0.4, 8)
    order = rng.permutation(8)[:6]
    seen = np.append(known[order] + np.exp(2j * np.pi * rng.random()), 30j)
    points = [Points(each, np.tile(4e-4 * np.eye(2), (len(each), 1, 1))) for each in (seen, known)]
    found = match(*points, 0j, np.diag([1.0, 1.0, 1e-4]))
    assert found.partners.tolist() == [*order, -1] and found.is_new.tolist() == [False] * 6 + [True]


def test_clutter_is_not_mapped_and_certain_matches_give_bounds():
    spacing = {"landmarks.min_spacing": 0.9}
    outcome = run_simulated(laps=1.2, faults=["clutter 0.1"], parameters=spacing, **NO_IDS)
    partners, errors = paired(outcome)
    assert sorted(partners) == list(range(50)) and len(outcome.landmarks) == 50
    assert rms(errors) < 0.005
    assert held(errors, outcome.landmarks.bounds[outcome.mapped]) == 50
    assert held(outcome.pose_errors, outcome.column("bound_xy")) == len(outcome.estimates)


@pytest.mark.parametrize(("spacing", "bounded"), [(None, 0), (0.1, 0), (0.9, 10)])
def test_only_a_match_with_no_room_for_another_landmark_cuts_a_set(spacing, bounded):
    parameters = {"landmarks.min_spacing": spacing}
    outcome = run_simulated(duration=7, fixes="none", parameters=parameters, **NO_IDS)
    finite = held(paired(outcome)[1], outcome.landmarks.bounds[outcome.mapped])
    assert len(outcome.mapped) >= 13 and (finite >= 3 if bounded else finite == 0)
    assert held(outcome.pose_errors, outcome.column("bound_xy")) == 70


@pytest.mark.parametrize("speed", [0.2, 0.5, 1.5])
def test_what_moves_stays_out_of_the_map(speed):
    def scene(stamp):
        return [*POLES, (4 + np.cos(speed * stamp), 4 + np.sin(speed * stamp))]

    estimator = Estimator(Config.from_dict(NEAREST | {"landmarks.sigma_xy": 0.01}))
    drive(estimator, driving_past(scene, 80))
    assert estimator.landmarks().ids[:7] == [f"n{number}" for number in range(1, 8)]
    assert len(estimator.landmarks()) == 7


@pytest.mark.parametrize("scheme", ["decoupled", "coupled"])
def test_what_has_gone_is_forgotten_and_its_id_is_not_given_out_again(tmp_path, scheme):
    config = Config.from_dict(NEAREST | {"scheme": scheme})
    estimator = Estimator(config)
    drive(estimator, driving_past(lambda t: [(2.1, 1.9)] * (t < 1) + [*POLES], 50, speed=0.0))
    ids = [f"n{number}" for number in range(2, 9)]
    assert estimator.landmarks().ids == ids and estimator.counts["landmarks_forgotten"] == 1

    save_map(estimator.export_map(), tmp_path / "poles.map")
    again = Estimator(config, saved=load_map(tmp_path / "poles.map"))
    drive(again, driving_past(lambda t: [(5, 5), *POLES], 15))
    assert again.landmarks().ids == [*ids, "n9"]
    np.testing.assert_allclose(again.landmarks(ids).positions, POLES, atol=0.02)


def test_two_landmarks_that_are_one_are_merged_under_the_older_id():
    def scene(stamp):
        return [*POLES, POLES[0] + (0.15, 0)][: 8 if 1 < stamp < 3 else 7]

    config = Config.from_dict(NEAREST)
    estimator = Estimator(config)
    drive(estimator, driving_past(scene, 70))
    assert estimator.counts["landmarks_merged"] == 1 and len(estimator.landmarks()) == 7
    for each in (estimator, Estimator(config, saved=estimator.export_map())):
        assert each.landmarks(["n8"]).ids == ["n1"]


def test_surveyed_poles_mend_a_gps_that_is_metres_off():
    anchors = [Anchor(id, *pole, 0.02) for id, pole in enumerate(POLES.tolist())]
    estimator = Estimator(Config.from_dict(NEAREST | {"pose.sigma_xy": 2.0}), anchors)
    last = drive(estimator, driving_past(lambda t: POLES[:5], 20, (2.0, -1.5)))[-1]
    assert np.hypot(last.x - 0.38, last.y) < 0.05 < last.bound_xy
    assert len(estimator.landmarks()) == len(POLES)


@pytest.mark.parametrize("source", ["anchors", "saved map"])
def test_a_robot_with_no_idea_finds_itself_by_the_shape_of_the_landmarks(source):
    places = POLES @ [[0.0, 1.0], [-1.0, 0.0]] + (40, -7)  # the map is turned by a quarter
    anchors, saved = [Anchor(id, *place) for id, place in enumerate(places.tolist())], None
    if source == "saved map":
        anchors, saved = [], Estimator(Config(), anchors).export_map()
    estimator = Estimator(Config.from_dict(NEAREST | {"pose.fuse": "none"}), anchors, saved)
    last = drive(estimator, driving_past(lambda t: [*POLES[:5], (1, 5)], 25, None))[-1]
    assert last.located and (last.x, last.y, last.theta) == pytest.approx(
        (40, -6.52, 1.57), abs=0.05
    )
    assert len(estimator.landmarks()) == len(POLES) + 1


def test_a_symmetric_layout_is_called_ambiguous():
    square = [(3.0, 3.0), (-3.0, 3.0), (-3.0, -3.0), (3.0, -3.0)]
    config = Config.from_dict(NEAREST | {"pose.fuse": "none", "landmarks.min_spacing": 5.0})
    estimator = Estimator(config, [Anchor(id, *place) for id, place in enumerate(square)])
    estimates = drive(estimator, driving_past(lambda t: square, 20, None))
    assert not any(each.located or each.bound_xy < np.inf for each in estimates)
    assert ["ambiguous" in each for each in estimator.warnings] == [True]
    assert len(estimator.landmarks()) == 4


def test_detections_with_ids_work_beside_those_without():
    sensors = {"sensors": ["lidar", "camera"], "model": "position", "lidar.association": "nearest"}
    estimator = Estimator(Config.from_dict({"landmarks": sensors}))
    for tick in range(20):
        estimator.add_odometry(tick / 10, 0, 0, 0)
        estimator.add_fix(tick / 10, 0, 0, 0)
        estimator.add_observation(tick / 10, "tag", x=1, y=1, sensor="camera")
        for x, y in POLES[:2]:
            estimator.add_observation(tick / 10, x=x, y=y, sensor="lidar")
        estimator.step(tick / 10)
    found = estimator.landmarks()
    assert found.ids == ["tag", "n1", "n2"]
    np.testing.assert_allclose(found.positions, [(1, 1), *POLES[:2]], atol=1e-3)
    with pytest.raises(InputError, match=r"'landmarks\.camera\.association: nearest'"):
        estimator.add_observation(2.0, x=1, y=1, sensor="camera")


@pytest.mark.parametrize("model", ["bearing", "range"])
def test_a_model_that_gives_no_place_cannot_be_matched(model):
    with pytest.raises(InputError, match=f"nearest.*{model}"):
        Config.from_dict(NEAREST | {"landmarks.model": model})


@pytest.mark.parametrize("speed", [0.0, 0.3], ids=["vanishes", "walks off"])
def test_what_stood_still_and_then_leaves_is_forgotten_even_by_a_parked_robot(speed):
    estimator = Estimator(Config.from_dict(NEAREST | {"landmarks.sigma_xy": 0.01}))

    def scene(stamp):
        return [*POLES, *[(4 + speed * max(stamp - 4.5, 0), 4)] * (stamp < 4.5 or speed > 0)]

    measurements = list(driving_past(scene, 65 if speed else 110, speed=0.0))
    drive(estimator, [each for each in measurements if each.stamp < 4.45])
    assert len(estimator.landmarks()) == 8
    drive(estimator, [each for each in measurements if each.stamp > 4.45])
    assert len(estimator.landmarks()) == 7


def test_a_miss_counts_only_where_the_sensor_sees_others():
    absences, ahead, behind = Absences(), 3 + 0.2j, -3 + 0.2j
    for _ in range(30):
        absences.count("lidar", np.array([0]), np.array([ahead]), np.array([True]))
    for _ in range(5):
        missed = absences.count(
            "lidar", np.array([1, 2]), np.array([ahead, behind]), np.zeros(2, bool)
        )
    assert missed[0] > 4 and missed[1] == 0
