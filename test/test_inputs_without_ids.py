"""Observations without IDs: how they are read, and how a map of them is scored."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_messages import header, make, odometry, pose, reader, write_bag
from made_results import make_run
from test_detectors import mrpt, poles
from test_point_clouds import floats
from test_several_sensors import log_of, only

from mhe_slam_ros import Config, Estimator, InputError, load_map, save_map
from mhe_slam_ros.core.measurements import Observations
from mhe_slam_ros.io.bag import open_bag
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.report.comparison import compare
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.report.score import Fit, map_errors
from mhe_slam_ros.report.summary import describe, summarize

NEAREST = {"landmarks.model": "position", "landmarks.association": "nearest"}
SETTING = "'landmarks.association: nearest'"


def pose_array(*points, stamp=5.0):
    return make("geometry_msgs/PoseArray", header=header(stamp), poses=list(map(pose, points)))


def boxes(*points):
    items = [{"bbox": {"center": pose(point)}} for point in points]
    return make("vision_msgs/Detection3DArray", header=header(), detections=items)


def bare(**fields):
    return SimpleNamespace(header=pose_array().header, **fields)


@pytest.mark.parametrize(
    ("message", "fields"),
    [
        (lambda: pose_array((2, 0), (0, 3)), {}),
        (lambda: boxes((2, 0), (0, 3)), {}),
        (lambda: floats({"x": 2, "y": 0}, {"x": math.nan, "y": 1}, {"x": 0, "y": 3}), {}),
        (lambda: floats({"x": 2, "y": 0, "id": -1}, {"x": 0, "y": 3, "id": -1}), {}),
        (lambda: mrpt([{"id": -1, "range": 2}, {"id": -1, "range": 3, "yaw": math.pi / 2}]), {}),
        (lambda: poles({"at": [2, 0, 0]}, {"at": [0, 3, 0]}), {"list": "poles", "position": "at"}),
        (lambda: bare(a=[0, math.pi / 2], r=[2, 3]), {"bearing": "a", "range": "r"}),
    ],
)
def test_messages_without_ids_need_the_setting(message, fields):
    paths = {"landmarks.fields": fields}
    (seen,) = reader(NEAREST | paths).observations(message())
    assert seen.ids == [None, None] and np.allclose(seen.values, [[2, 0], [0, 3]])
    with pytest.raises(InputError, match=SETTING):
        reader(paths).observations(message())


def test_empty_lists_lone_points_and_ids_that_are_none():
    assert reader(NEAREST).observations(pose_array()) == []
    assert reader(NEAREST).observations(floats({"x": 2, "y": 0, "id": 0.5}))[0].ids == [None]
    lone = reader(NEAREST | {"landmarks.fields.position": "at"})
    assert lone.observations(bare(at=[2.0, 1.0, 0.0]))[0].values.tolist() == [[2, 1]]
    with pytest.raises(InputError, match="no position is known"):
        reader(NEAREST).observations(odometry())


def test_a_bag_of_pose_arrays(tmp_path):
    records = [("/odom", stamp, odometry(stamp)) for stamp in range(100, 106)]
    bag = write_bag(tmp_path, [*records, ("/observations", 102, pose_array((2, 1), stamp=102))])
    (seen,) = only(Observations, open_bag(bag, Config.from_dict(NEAREST)))
    assert (seen.ids, seen.values.tolist()) == ([None], [[2, 1]])
    with pytest.raises(InputError, match=f"/observations.*{SETTING}"):
        only(Observations, open_bag(bag, Config()))


@pytest.mark.parametrize("rows", ["t,x,y\n1,2,3\n", "t,id,x,y\n1,,2,3\n", "t,id,x,y\n1,NaN,2,3\n"])
def test_a_table_without_ids_needs_the_setting(tmp_path, rows):
    (seen,) = only(Observations, log_of(tmp_path, NEAREST, observations=rows))
    assert (seen.ids, seen.values.tolist()) == ([None], [[2, 3]])
    with pytest.raises(InputError, match=f"observations.csv.*{SETTING}"):
        log_of(tmp_path, {"landmarks.model": "position"}, observations=rows)


def test_each_sensor_picks_its_table(tmp_path):
    def read(parameters, **tables):
        seen = only(Observations, log_of(tmp_path, parameters, **tables))
        return [(each.sensor, each.ids, each.values[0, 0]) for each in seen]

    both = {"sensors": ["tags", "lidar"], "model": "position", "lidar.association": "nearest"}
    shared = "t,sensor,id,x,y\n1,tags,7,1,0\n2,lidar,,2,0\n2,lidar,-1,2,1\n"
    assert read({"landmarks": both}, observations=shared) == [
        ("tags", [7], 1),
        ("lidar", [None, None], 2),
    ]
    apart = {"observations": "t,id,x,y\n1,7,1,0\n", "observations_without_ids": "t,x,y\n2,3,0\n"}
    assert read({"landmarks": both}, **apart) == [("tags", [7], 1), ("lidar", [None], 3)]
    assert read(NEAREST, **apart) == [(None, [None], 3)]
    assert read({"landmarks.model": "position"}, **apart) == [(None, [7], 1)]
    with pytest.raises(InputError, match=f"without_ids.csv.*{SETTING}"):
        log_of(tmp_path, {}, observations=None)


def test_a_survey_needs_no_ids_either(tmp_path):
    (path := tmp_path / "poles.csv").write_text("x,y,bound\n1,2,0.1\n3,4,0.1\n")
    assert [(each.id, each.x) for each in read_anchors(path, by_place=True)] == [
        ("a1", 1),
        ("a2", 3),
    ]
    with pytest.raises(InputError, match=f"no column 'id'.*{SETTING}"):
        read_anchors(path)


@pytest.mark.parametrize(("ids", "keeps"), [([7, "n1"], True), (["n1", "n2"], False)])
def test_a_map_keeps_its_datum_though_a_landmark_was_forgotten(tmp_path, ids, keeps):
    def export(ids):
        with Estimator(Config.from_dict({"compile": False, "scheme": "decoupled"})) as estimator:
            for id in ids:
                estimator.add_observation(0.0, id, bearing=0.0)
            return estimator.export_map()

    save_map(export([7, "n1", "n2"]), tmp_path / "site.map", datum=(47, 8, 400))
    save_map(export(ids), tmp_path / "site.map")
    assert (load_map(tmp_path / "site.map").datum is not None) == keeps


def run_of(landmarks, poses=((0, 0, 0, 0, 1),), absolute=True):
    return replace(make_run(poses, landmarks), config=Config.from_dict(NEAREST), absolute=absolute)


def test_pairs_are_one_to_one_and_what_is_left_is_counted():
    true = {"n1": (0, 0), "n2": (4, 0), "n3": (8, 0), 7: (12, 0), 8: (16, 0), 9: (20, 0)}
    run = run_of(
        {
            "n1": (4.3, 0, 0.1, "mapped"),
            "n2": (0.4, 0, 1, "mapped"),
            "n3": (0, 0.9, 1, "mapped"),  # the same landmark again
            "n4": (8, 5, 9, "mapped"),  # clutter
            "n5": (12, 0, 1, "mapped"),  # where a landmark with an ID belongs
            "n6": (8, 0, math.inf, "waiting"),
            7: (16, 0, 9, "mapped"),
            "a1": (20, 0, 0, "anchor"),
        }
    )
    summary = summarize(run, Truth(landmarks=true, reference=true))
    errors = summary["errors"]
    assert (errors["landmarks_scored"], errors["landmarks_true"]) == (3, 5)
    assert errors["map_rmse"] == pytest.approx(math.sqrt((0.3**2 + 0.4**2 + 4**2) / 3))
    assert (errors["map_bounds_broken"], errors["pairing_radius"]) == (1, 2)
    assert errors["landmarks_unpaired"] == summary["reference"]["landmarks_unpaired"] == 3
    assert "within 2 m, which leaves 3 mapped with no partner" in dict(describe(summary))["Error"]
    drawn = map_errors(run.landmarks, compare(run, Truth(landmarks=true)).places)
    assert drawn[:3] == pytest.approx([0.3, 0.4, math.nan], nan_ok=True)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(-3, 3), st.booleans())
def test_a_map_in_a_frame_of_its_own_is_fitted_without_ids(seed, angle, has_path):
    random = np.random.default_rng(seed)
    true = np.mgrid[:6, :5].reshape(2, -1).T * 4 + random.uniform(-1, 1, (30, 2))
    away = Fit((30.0, -7.0, angle))
    points = away.apply(random.permutation(true)[:24] + random.uniform(-0.03, 0.03, (24, 2)))
    rows = [*away.apply(np.array([[-9.0, -9.0]])), *points]
    path = np.array([[0, 0, 0, 0], [1, 5, 0, 0], [2, 9, 4, 0]], float)
    poses = [(t, *away.apply(np.array([x + 0.3 * t, y])), angle, 9) for t, x, y, _ in path]
    landmarks = {f"n{index}": (*row, 1, "mapped") for index, row in enumerate(rows, 1)}
    truth = Truth(path if has_path else None, dict(enumerate(map(tuple, true))))
    errors = summarize(run_of(landmarks, poses, absolute=False), truth)["errors"]
    assert (errors["landmarks_scored"], errors["landmarks_unpaired"]) == (24, 1)
    assert errors["map_rmse"] < 0.03 * math.sqrt(2)


@pytest.mark.parametrize("absolute", [True, False])
@pytest.mark.parametrize(("mapped", "true"), [(0, 2), (1, 1), (2, 1), (1, 2), (3, 2)])
def test_next_to_nothing_can_be_paired(mapped, true, absolute):
    landmarks = {f"n{index + 1}": (index**2, 0, 1, "mapped") for index in range(mapped)}
    truth = Truth(landmarks={index: (index, 0) for index in range(true)})
    errors = summarize(run_of(landmarks, absolute=absolute), truth)["errors"]
    assert errors["landmarks_scored"] == min(mapped, true) == mapped - errors["landmarks_unpaired"]
