"""Several landmark sensors and sources of fixes, and rows with their own noise, as they come in."""

import json
import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_messages import aruco, gps, odometry, reader, write_bag
from made_results import make_run
from test_point_clouds import floats

from mhe_slam_ros import Config, InputError
from mhe_slam_ros.core.measurements import Fix, Heading, Observations, Odometry
from mhe_slam_ros.io.bag import open_bag
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.offline.job import run_job
from mhe_slam_ros.offline.outages import Outages
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.report.summary import describe, summarize

MIXED = {
    "landmarks": {
        "sensors": ["Cam", "uwb"],
        "model": "range_bearing",
        "Cam": {"delay": 0.5},
        "uwb": {"model": "range", "topic": "ranges"},
    }
}
TWO_SOURCES = {"pose": {"sensors": ["gps", "mocap"], "gps": {"fuse": "position", "topic": "gps"}}}


def log_of(folder, parameters, **tables):
    (folder / "odometry.csv").write_text("t,v,omega\n0,1,0\n1,1,0\n2,1,0\n3,1,0\n")
    for stem, text in ({"observations": "t,id,bearing\n1,1,0\n"} | tables).items():
        (folder / f"{stem}.csv").unlink(missing_ok=True)
        if text:
            (folder / f"{stem}.csv").write_text(text)
    return open_log(folder, Config.from_dict(parameters))


def only(kind, recording):
    return [each for each in recording.measurements() if isinstance(each, kind)]


def test_rows_of_two_models_come_by_sensor_in_the_order_of_their_own_delays(tmp_path):
    rows = (
        "t,sensor,id,bearing,range\n1,uwb,b,,7\n1.2,Cam,1,0.1,2\n1.2,uwb,b,nan,8\n1.2,Cam,2,0,3\n"
    )
    log = log_of(tmp_path, MIXED, observations=rows)
    seen = [(m.stamp, m.sensor, m.ids, m.values.tolist()) for m in only(Observations, log)]
    assert seen == [
        (1.2, "Cam", [1, 2], [[0.1, 2], [0, 3]]),
        (1.0, "uwb", ["b"], [[7]]),
        (1.2, "uwb", ["b"], [[8]]),
    ]
    assert log.warnings == []


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(1, 3), st.booleans(), st.integers(1, 99)), min_size=1))
def test_every_row_reaches_its_sensor_with_its_own_sigma(rows):
    rows = [(t, "Cam" if is_camera else "uwb", size) for t, is_camera, size in rows]
    lines = (f"{size},{t},{name},{size},0,{size}\n" for t, name, size in rows)
    text = "sigma_range (cm),t,sensor,id,bearing,range\n" + "".join(lines)
    with tempfile.TemporaryDirectory() as folder:
        seen = only(Observations, log_of(Path(folder), MIXED, observations=text))
    assert sorted((m.stamp, m.sensor, id) for m in seen for id in m.ids) == sorted(rows)
    for each in seen:
        assert each.noise["sigma_range"] * 100 == pytest.approx(each.values[:, -1])


def test_each_source_of_fixes_has_its_own_parts_and_limits(tmp_path):
    rows = "t,sensor,x,y,theta,limit_xy,limit_theta (deg)\n1,gps,1,2,9,4,9\n1,mocap,3,4,0.5,,180\n"
    assert only(Fix, log_of(tmp_path, TWO_SOURCES, pose=rows)) == [
        Fix(1, 1, 2, sensor="gps", limit_xy=4),
        Fix(1, 3, 4, 0.5, sensor="mocap", limit_theta=pytest.approx(math.pi)),
    ]
    log = log_of(tmp_path, TWO_SOURCES | {"pose.gps.fuse": "none", "pose.mocap.fuse": "heading"})
    assert [fix.sensor for fix in only(Fix, log)] == ["mocap"] and not log.has_position_fixes()


@pytest.mark.parametrize(
    ("stem", "rows", "cause"),
    [
        ("observations", "t,id,range,sensor\n1,1,2,uwb\n1,1,2,cam\n", "row 3.*'cam'.*has Cam, uwb"),
        ("observations", "t,id,range,sensor\n1,1,2,\n", "row 2: no sensor is named.*Cam, uwb"),
        ("observations", "t,id,range\n1,1,2\n", "no column 'sensor'.*Cam, uwb"),
        ("observations", "t,id,range,sensor\n1,1,2,Cam\n", "no column 'bearing'.*Cam.model"),
        ("observations", "t,id,bearing,range,sensor\n1,1,,2,Cam\n", "row 2: no 'bearing'"),
        ("observations", "t,id,range,sensor\n99,1,2,uwb\n", "of 'uwb'.*one clock"),
        ("pose", "t,x,y,sensor\n1,1,2,rtk\n", "row 2.*'rtk'; 'pose.sensors' has gps, mocap"),
    ],
)
def test_a_row_that_fits_no_sensor_is_named(tmp_path, stem, rows, cause):
    with pytest.raises(InputError, match=f"{stem}.csv.*{cause}"):
        log_of(tmp_path, MIXED | TWO_SOURCES, **{stem: rows})


def test_a_sensor_with_no_rows_needs_no_columns(tmp_path):
    log = log_of(tmp_path, MIXED, observations="t,id,range,sensor\n1,1,2,uwb\n")
    assert len(only(Observations, log)) == 1 and "no row is of the sensor 'Cam'" in log.warnings[0]


def test_a_sensor_column_is_passed_over_while_no_sensor_is_listed(tmp_path):
    tables = {
        "observations": "t,id,bearing,sensor\n1,1,0,a\n1,2,0,b\n",
        "pose": "t,x,y,theta,sensor\n1,1,2,0,c\n",
    }
    log = log_of(tmp_path, {}, **tables)
    assert [(m.ids, m.sensor) for m in only(Observations, log)] == [([1, 2], None)]
    assert only(Fix, log) == [Fix(1, 1, 2, 0)]
    assert len(log.warnings) == 2 and all("'sensor' is not read" in each for each in log.warnings)


@pytest.mark.parametrize(
    ("header", "cells", "read", "warning"),
    [
        ("bearing,sigma_bearing_deg", ("90", ""), [math.pi / 2, math.nan], None),
        ("bearing,sigma_bearing", ("good", "0.2"), [math.nan, 0.2], "row 2.*not a number"),
        ("bearing,sigma_bearing", ("0.2", "-1"), [0.2, math.nan], "row 3.*negative"),
        ("bearing,sigma_bearing", ("2", "3"), [2, 3], "looks like degrees"),
        ("bearing (deg),sigma_bearing", ("0.5", "0.5"), [0.5, 0.5], "states no unit"),
        ("bearing,sigma_bearing (px)", ("1", "1"), None, "unknown unit 'px'"),
        ("bearing,sigma_xy", ("1", "1"), None, "'sigma_xy' is not read"),
    ],
)
def test_a_rows_own_figure_never_stops_a_log(tmp_path, header, cells, read, warning):
    rows = f"t,id,{header}\n1,1,0,{cells[0]}\n1,2,0,{cells[1]}\n"
    log = log_of(tmp_path, {}, observations=rows)
    (seen,) = only(Observations, log)
    figures = {name: list(values) for name, values in (seen.noise or {}).items()}
    assert figures == ({"sigma_bearing": pytest.approx(read, nan_ok=True)} if read else {})
    assert [bool(re.search(warning, each)) for each in log.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("column", ["sigma_xy", "limit_xy"])
def test_such_a_column_in_anchors_is_said_to_be_no_bound(tmp_path, column):
    (tmp_path / "anchors.csv").write_text(f"id,x,y,{column}\n1,0,0,0.5\n")
    warnings = []
    read_anchors(tmp_path / "anchors.csv", warnings)
    assert "count as exact" in warnings[0]


def test_a_point_keeps_its_own_figures_when_others_are_skipped():
    points = [(1, 1, 0.5), (2, math.nan, 0.7), (3, 1, -1), (4, 1, 0.25)]
    cloud = floats(*({"id": id, "x": x, "y": 0, "limit_xy": limit} for id, x, limit in points))
    (seen,) = reader().observations(cloud)
    assert seen.ids == [1, 3, 4]
    np.testing.assert_array_equal(seen.noise["limit_xy"], [0.5, np.nan, 0.25])


def test_a_bag_feeds_each_sensor_from_its_topic_about_one_datum(tmp_path):
    records = [("/odom", stamp, odometry(stamp)) for stamp in range(100, 106)]
    records += [("/observations", 103, aruco({1: (3.0, 4.0, 0.0)}, 102.4))]
    records += [("/ranges", 102, aruco({2: (3.0, 4.0, 0.0)}, 102.1))]
    records += [("/gps", 103, gps(stamp=103)), ("/pose", 104, gps(47.001, stamp=104))]
    bag = write_bag(tmp_path, records)
    recording = open_bag(bag, Config.from_dict(MIXED | TWO_SOURCES))
    camera, radio = only(Observations, recording)
    assert (camera.sensor, camera.ids, camera.values.shape) == ("Cam", [1], (1, 2))
    assert (radio.sensor, radio.ids, radio.values.tolist()) == ("uwb", [2], [[5]])
    north = [(fix.sensor, round(fix.y)) for fix in only(Fix, recording)]
    assert north == [("gps", 0), ("mocap", 111)]

    for topic, cause in [("/observations", "'Cam' and 'uwb' would both"), ("no", "uwb.topic")]:
        with pytest.raises(InputError, match=cause):
            open_bag(bag, Config.from_dict(MIXED | {"landmarks.uwb.topic": topic}))


def test_a_remedy_names_the_sensors_own_parameter():
    messages = reader(MIXED, lookup=lambda *_: None)
    with pytest.raises(InputError, match=r"'landmarks\.uwb\.mount'"):
        messages.observations(aruco({1: (1.0, 0.0, 0.0)}, frame="mast"), sensor="uwb")


def test_files_and_overrides_take_named_parameters(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(
        "/**:\n  ros__parameters:\n    robot_name: r1\n    landmarks:\n      mount: [1, 0, 0]\n"
        "      sensors: [a, b]\n      a: {mount: none}\n    landmarks.b.topic: rear\n"
    )
    config = read_config(path, ["landmarks.sensors=a, b, c", "landmarks.c.mount=0,2,0"])
    stated = [own.landmarks for own in config.landmark_sensors.values()]
    assert [each.mount for each in stated] == [None, (1, 0, 0), (0, 2, 0)]
    assert stated[1].topic == "rear"
    with pytest.raises(InputError, match=r"--set.*no sensor 'd'.*has a, b"):
        read_config(path, ["landmarks.d.topic=x"])


def test_the_limits_are_those_of_the_sensors_that_were_heard():
    own = {"landmarks.Cam.sigma_lateral": 0.01, "landmarks.Cam.limit_per_range": 0.02}
    drift = {f"odometry.limit_drift_{part}": [0.1, 0.2, 0, 0] for part in ("xy", "theta")}
    config = Config.from_dict(MIXED | TWO_SOURCES | own | drift | {"pose.limit_xy": 3})
    outages = Outages(config)
    seen = Observations(0, [1], np.ones((1, 2)), sensor="Cam")
    for each in (Odometry(0, 0, 0, 0), seen, Fix(0, 1, 2, 0, sensor="gps"), Heading(0, 0)):
        outages.hear(each)
    run = replace(make_run([(0, 0, 0, 0, 1)]), config=config, outages=outages.by_sensor())
    summary = summarize(run, Truth())
    assert list(summary["limits"])[2:] == [
        *drift,
        *("pose.gps.limit_xy", "pose.limit_theta"),
        *(f"landmarks.Cam.limit_{part}" for part in ("bearing", "range", "lateral", "per_range")),
    ]
    text = dict(describe(summary))["Limits"]
    assert "drift_xy 0.1 m + 0.2 m/m + 0 m/rad + 0 m/s, " in text and "gps.limit_xy 3 m, " in text
    assert text.endswith("lateral 0.05 m (default), landmarks.Cam.limit_per_range 0.02 m/m")


@pytest.mark.long
def test_two_cameras_in_one_bag_are_both_used(shared_data, tmp_path):
    both = {"sensors": ["front", "rear"], "rear": {"topic": "/rear/detections"}}
    case, change = shared_data / "cases" / "two_camera_topics", f"landmarks={json.dumps(both)}"
    summary = run_job(case, tmp_path, overrides=[change], report=False)
    assert summary["errors"]["pose_rmse"] < 0.011 and summary["errors"]["pose_bounds_broken"] == 0
    assert {"landmarks.front.limit_range", "landmarks.rear.limit_range"} < summary["limits"].keys()
