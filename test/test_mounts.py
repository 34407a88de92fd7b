"""Sensors placed by tf or by parameters, and the tf tree of a bag."""

import math

import numpy as np
import pytest
from made_messages import LEVEL, OPTICAL, aruco, header, in_base, make, reader, tf, turn

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.bag.tf_tree import TfTree

TILT = 0.5
NOSE_DOWN = (0.0, math.sin(TILT / 2), 0.0, math.cos(TILT / 2))
# The camera sits at (0.2, 0.1, 1) and looks left and down. This tag is 3 m ahead of it and 1 m to
# its right, on the floor.
TAG_IN_CAMERA = (1.0, math.cos(TILT) - 3 * math.sin(TILT), 3 * math.cos(TILT) + math.sin(TILT))


def tree(*joints):
    transforms = TfTree()
    transforms.add(tf(*joints), static=True)
    return transforms


def camera_tree(frame="eye"):
    return tree(
        ("base_link", "mast", (0.2, 0.1, 1.0), turn(math.pi / 2)),
        ("mast", "camera", (0.0, 0.0, 0.0), NOSE_DOWN),
        ("/camera", frame, (0.0, 0.0, 0.0), OPTICAL),
    )


def test_a_tilted_camera_is_projected_from_its_own_origin():
    message = aruco({1: TAG_IN_CAMERA}, frame="/eye")
    (seen,) = reader(lookup=camera_tree().lookup).observations(message)
    assert in_base(seen) == {1: pytest.approx((1.2, 3.1))}
    polar = reader({"landmarks.model": "range_bearing"}, camera_tree().lookup)
    (seen,) = polar.observations(message)
    assert seen.mount == pytest.approx((0.2, 0.1, math.pi / 2))
    assert seen.values[0] == pytest.approx([math.atan2(-1, 3), math.hypot(3, 1)])


def test_a_camera_that_looks_at_the_ceiling():
    lookup = tree(("base_link", "up_optical", (0.1, 0.0, 0.5), turn(1.0))).lookup
    (seen,) = reader(lookup=lookup).observations(aruco({1: (1.0, 0.0, 3.0)}, frame="up_optical"))
    assert in_base(seen) == {1: pytest.approx((0.1 + math.cos(1.0), math.sin(1.0)))}


@pytest.mark.parametrize(
    ("frame", "settings"), [("camera_optical", {}), ("eye", {"landmarks.axes": "optical"})]
)
def test_the_mount_parameter_wins_and_keeps_optical_axes(frame, settings):
    wrong = tree(("base_link", frame, (9.0, 9.0, 9.0), LEVEL)).lookup
    settings = {"landmarks.mount": [0.2, 0.1, math.pi / 2], "landmarks.tilt": TILT, **settings}
    (seen,) = reader(settings, wrong).observations(aruco({1: TAG_IN_CAMERA}, frame=frame))
    assert seen.mount is None
    assert seen.values[0] == pytest.approx([3.0, -1.0])


def test_optical_axes_under_another_name_get_a_warning():
    messages = reader({"landmarks.mount": [0, 0, 0]})
    messages.observations(aruco({1: (0.3, 0.1, 2.0)}, frame="camera"))
    assert "landmarks.axes" in messages.warnings[0]


@pytest.mark.parametrize(("rotation", "bearing"), [((1.0, 0.0, 0.0, 0.0), -0.3), (OPTICAL, 0.3)])
def test_bearings_flip_upside_down_but_not_in_an_optical_frame(rotation, bearing):
    paths = {"list": "poles", "id": "label", "bearing": "angle"}
    lookup = tree(("base_link", "sensor", (0.0, 0.0, 0.0), rotation)).lookup
    pole = {"label": "a", "angle": 0.3}
    message = make("farm_msgs/Poles", header=header(frame="sensor"), poles=[pole])
    messages = reader({"landmarks.model": "bearing", "landmarks.fields": paths}, lookup)
    (seen,) = messages.observations(message)
    assert seen.mount[2] + seen.values[0, 0] == pytest.approx(bearing)


def test_a_missing_transform_is_reported_by_both_frames():
    message = aruco({1: (1.0, 0.0, 0.0)}, frame="laser")
    with pytest.raises(InputError, match="from 'laser' to 'base_link'"):
        reader(lookup=camera_tree().lookup).observations(message)
    without_tf = reader()
    for _ in range(2):
        assert without_tf.observations(message)[0].mount is None
    assert len(without_tf.warnings) == 1
    assert "from 'laser' to 'base_link'" in without_tf.warnings[0]


def test_detections_in_the_map_frame_are_refused():
    with pytest.raises(InputError, match="fixed frame 'map'"):
        reader().observations(aruco({1: (1.0, 0.0, 0.0)}, frame="map"))


def test_the_tree_joins_branches():
    branches = tree(("root", "a", (1.0, 0.0, 0.0), turn(math.pi / 2)), ("root", "b", (1, 2), LEVEL))
    assert branches.lookup("a", "b", 0.0)[:3, 3] == pytest.approx([2.0, 0.0, 0.0])
    assert branches.lookup("a", "elsewhere", 0.0) is None


def test_the_tree_survives_loops_and_bad_transforms():
    tangled = tree(
        ("a", "b", (1.0,), LEVEL),
        ("b", "a", (1.0,), LEVEL),
        ("a", "nan", (0.0, 0.0, math.nan), LEVEL),
        ("a", "zero", (1.0,), (0.0, 0.0, 0.0, 0.0)),
    )
    assert [tangled.lookup("a", frame, 0.0) for frame in ("c", "nan", "zero")] == [None] * 3


def test_a_moving_joint_is_interpolated_but_not_extrapolated():
    moving = TfTree()
    for stamp, yaw in ((1.0, 2.0), (2.0, 4.0 - math.tau)):
        moving.add(tf(("base", "head", (stamp,), turn(yaw)), stamp=stamp), static=False)
    np.testing.assert_allclose(
        moving.lookup("base", "head", 1.25),
        tree(("base", "head", (1.25,), turn(2.5))).lookup("base", "head", 0.0),
        atol=1e-12,
    )
    assert moving.lookup("base", "head", 3.0) is None
