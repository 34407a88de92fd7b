"""Every detector's messages give the same observations."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from made_messages import LEVEL, OPTICAL, aruco, header, in_base, make, pose, reader, tf, turn

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_ID_LENGTH, MAX_OBSERVATIONS_PER_MESSAGE
from mhe_slam_ros.io.cloud_ids import cloud_number

CAMERA = header(5.0, "camera_optical_frame")
TAGS = {3: (-1.0, 0.25, 2.0), 8: (0.5, -0.5, 4.0)}  # x right, y down, z forward
ON_THE_FLOOR = [[2.0, 1.0], [4.0, -0.5]]

# By type: its list, and one item from an ID and a pose.
LISTS = {
    "vision_msgs/Detection3DArray": (
        "detections",
        lambda id, at: {"id": str(id), "bbox": {"center": at}},
    ),
    "aruco_opencv_msgs/ArucoDetection": ("markers", lambda id, at: {"marker_id": id, "pose": at}),
    "aruco_msgs/MarkerArray": ("markers", lambda id, at: {"id": id, "pose": {"pose": at}}),
    "isaac_ros_apriltag_interfaces/AprilTagDetectionArray": (
        "detections",
        lambda id, at: {"id": id, "center": (320.0, 240.0), "pose": {"pose": {"pose": at}}},
    ),
    "apriltag_ros/AprilTagDetectionArray": (
        "detections",
        lambda id, at: {"id": [id], "pose": {"pose": {"pose": at}}},
    ),
    "cartographer_ros_msgs/LandmarkList": (
        "landmarks",
        lambda id, at: {"id": str(id), "tracking_from_landmark_transform": at},
    ),
    "cartographer_ros_msgs/OldLandmarkList": (
        "landmark",
        lambda id, at: {"id": str(id), "tracking_from_landmark_transform": at},
    ),
    "rtabmap_msgs/LandmarkDetections": (
        "landmarks",
        lambda id, at: {"header": CAMERA, "id": id, "pose": {"pose": at}},
    ),
}
KINDS = [*LISTS, "ros2_aruco_interfaces/ArucoMarkers", "visualization_msgs/MarkerArray", "tf"]


def detected(kind, tags):
    poses = {id: pose(position) for id, position in tags.items()}
    if kind == "tf":
        return tf(*(("camera_optical_frame", str(id), at, LEVEL) for id, at in tags.items()))
    if kind == "visualization_msgs/MarkerArray":
        return markers(*({"header": CAMERA, "id": id, "pose": at} for id, at in poses.items()))
    if kind == "ros2_aruco_interfaces/ArucoMarkers":
        return make(kind, header=CAMERA, marker_ids=list(poses), poses=list(poses.values()))
    name, item = LISTS[kind]
    return make(kind, header=CAMERA, **{name: [item(id, at) for id, at in poses.items()]})


def markers(*items):
    return make("visualization_msgs/MarkerArray", markers=list(items))


def mrpt(sightings, mount=None):
    return make(
        "mrpt_msgs/ObservationRangeBearing",
        header=header(),
        sensor_pose_on_robot=mount,
        sensed_data=sightings,
    )


def poles(*items):
    return make("farm_msgs/Poles", header=header(), poles=list(items))


def pole_reader(model="range_bearing", **fields):
    fields = fields or {"bearing": "angle", "range": "distance"}
    paths = {"list": "poles", "id": "label", **fields}
    return reader({"landmarks.model": model, "landmarks.fields": paths})


@pytest.mark.parametrize("kind", KINDS)
def test_each_detector_needs_no_settings(kind):
    (seen,) = reader().observations(detected(kind, TAGS))
    assert (seen.stamp, seen.ids) == (5.0, [3, 8])
    np.testing.assert_allclose(seen.values, ON_THE_FLOOR)
    assert reader().observations(detected(kind, {})) == []


@pytest.mark.parametrize(
    ("model", "expected"),
    [("bearing", [math.atan2(4, 3)]), ("range_bearing", [math.atan2(4, 3), 5]), ("range", [5])],
)
def test_a_position_serves_every_model(model, expected):
    (seen,) = reader({"landmarks.model": model}).observations(aruco({1: (3.0, 4.0, 1.5)}))
    np.testing.assert_allclose(seen.values, [expected])


def test_mrpt_has_its_own_mount_a_pitch_and_unknown_ids():
    sightings = [{"id": 4, "range": 2.0, "yaw": 0.0, "pitch": math.pi / 3}, {"id": -1, "range": 1}]
    messages = reader()
    (seen,) = messages.observations(mrpt(sightings, pose((0.5, 0.0, 0.3), turn(math.pi / 2))))
    assert in_base(seen) == {4: pytest.approx((0.5, 1.0))}
    assert messages.counts["skipped_detections"] == 1


def test_mrpt_pitch_is_downward():
    nose_down = (0.0, math.sin(0.2), 0.0, math.cos(0.2))
    message = mrpt([{"id": 4, "range": 2.0, "pitch": -0.4}], pose(orientation=nose_down))
    (seen,) = reader({"landmarks.model": "range"}).observations(message)
    assert seen.values[0, 0] == pytest.approx(2.0)


def test_the_class_of_a_detection_is_not_its_id():
    item = {"results": [{"hypothesis": {"class_id": "cone"}}], "bbox": {"center": pose((1, 2, 0))}}
    message = make("vision_msgs/Detection3DArray", header=header(), detections=[item])
    with pytest.raises(InputError, match="no detection has an ID"):
        reader().observations(message)
    asked = reader({"landmarks.fields.id": "results[0].hypothesis.class_id"})
    assert asked.observations(message)[0].ids == ["cone"]


def test_pixels_are_not_positions():
    box = SimpleNamespace(center=SimpleNamespace(position=SimpleNamespace(x=320.0, y=240.0)))
    with pytest.raises(InputError, match=r"landmarks\.fields"):
        reader().observations(SimpleNamespace(detections=[SimpleNamespace(id="a", bbox=box)]))
    with pytest.raises(InputError, match="/tf"):
        reader().observations(SimpleNamespace(detections=[SimpleNamespace(id=1, homography=[])]))


def test_markers_keep_their_own_stamps_and_drawings_are_left_out():
    at = pose((1.0, 2.0, 0.0))
    message = markers(
        {"action": 3},
        {"header": header(6.0), "id": 1, "pose": at},
        {"header": header(5.0), "id": 2, "pose": at},
        {"header": header(5.0), "id": 3, "pose": at, "action": 2},
        {"header": header(5.0), "id": 2, "pose": at, "type": 9},
    )
    assert [(seen.stamp, seen.ids) for seen in reader().observations(message)] == [
        (5.0, [2]),
        (6.0, [1]),
    ]


def test_void_positions_are_skipped_and_counted():
    messages = reader()
    tags = {1: (math.nan, 0, 0), 2: (1e308, 1e308, 0), 3: (0, 0, 0), 4: (1, 0, 0)}
    assert messages.observations(aruco(tags))[0].ids == [4]
    assert messages.counts["skipped_detections"] == 3


def test_tf_gives_tags_and_never_the_robots_own_frames():
    ahead = (0.0, 0.0, 2.0)
    message = tf(
        ("map", "odom", ahead, LEVEL),
        ("odom", "base_link", ahead, LEVEL),
        ("base_link", "wheel_left", ahead, LEVEL),
        ("camera_link", "camera_color_optical_frame", ahead, OPTICAL),
        ("camera_pan", "tilt_link", ahead, LEVEL),
        ("map", "tag36h11:9", ahead, LEVEL),
        ("camera", "tag36h11:3", ahead, LEVEL),
        ("camera", "dock", ahead, LEVEL),
        ("eye", "shelf_1", ahead, LEVEL),
    )
    (seen,) = reader().observations(message)
    assert in_base(seen) == {"tag36h11:3": (2.0, 0.0), "dock": (2.0, 0.0)}
    (seen,) = reader({"landmarks.frames": "shelf_*, odom, base_link"}).observations(message)
    assert seen.ids == ["shelf_1"]


def test_fields_name_any_other_type():
    message = poles({"label": "007", "angle": 0.5, "distance": 2.0, "at": [1.0, 2.0, 3.0]})
    (seen,) = pole_reader().observations(message)
    assert seen.ids == ["007"]
    np.testing.assert_allclose(seen.values, [[0.5, 2.0]])
    (seen,) = pole_reader("position", position="at").observations(message)
    np.testing.assert_allclose(seen.values, [[1.0, 2.0]])


def test_a_message_may_be_one_detection():
    message = make("aruco_msgs/Marker", header=header(), id=6, pose={"pose": pose((1, 2, 0))})
    paths = {"id": "id", "position": "pose.pose.position"}
    assert in_base(reader({"landmarks.fields": paths}).observations(message)[0]) == {6: (1, 2)}


def test_what_the_model_does_not_use_is_ignored():
    message = poles({"label": "a", "angle": 0.5, "distance": math.nan})
    assert pole_reader("bearing").observations(message)[0].values[0] == pytest.approx([0.5])


def test_without_a_header_the_time_of_arrival_serves():
    message = make("farm_msgs/BarePoles", poles=[{"label": "a", "distance": 1.0}])
    messages = pole_reader()
    assert messages.observations(message, received=12.5)[0].stamp == 12.5
    assert "no header" in messages.warnings[0]


@pytest.mark.parametrize(
    ("fields", "pole", "cause"),
    [
        ({"bearing": "azimuth"}, {}, "'landmarks.fields.bearing' is 'azimuth'.*label, angle"),
        ({"list": "posts", "bearing": "angle"}, {}, "'landmarks.fields.list' is 'posts'.*poles"),
        ({"bearing": "__class__"}, {}, "'__class__', not in"),
        ({"bearing": "label"}, {}, "not a number"),
        ({"position": "angle"}, {}, "not a point"),
        ({"range": "distance"}, {}, "only range"),
        ({"bearing": "angle"}, {"angle": 45.0}, "degrees"),
        ({"id": "angle", "bearing": "angle"}, {"angle": 0.5}, "neither a whole number"),
        ({"bearing": "angle"}, {"label": "x" * (MAX_ID_LENGTH + 1)}, "longer than"),
    ],
)
def test_wrong_fields_are_named(fields, pole, cause):
    with pytest.raises(InputError, match=cause):
        pole_reader("bearing", **fields).observations(poles({"label": "a", **pole}))


def test_parallel_arrays_must_match():
    kind = "ros2_aruco_interfaces/ArucoMarkers"
    with pytest.raises(InputError, match="2 IDs, but 1"):
        reader().observations(make(kind, header=CAMERA, marker_ids=[1, 2], poses=[pose()]))


def test_too_many_detections_are_refused():
    message = aruco({1: (1.0, 0.0, 0.0)})
    message.markers *= MAX_OBSERVATIONS_PER_MESSAGE + 1
    with pytest.raises(InputError, match="limit"):
        reader().observations(message)


def test_cloud_numbers_are_stable_and_clear_of_real_ids():
    assert [cloud_number(id) for id in (0, 7, -3)] == [0, 7, -3]
    assert cloud_number("abc") == 2**30 + 0xBA7816BF % 2**30  # SHA-256's published example
    hashed = {cloud_number(id) for id in (2**40, "\udc80", *(f"tag36h11:{n}" for n in range(587)))}
    assert len(hashed) == 589
    assert all(2**30 <= number < 2**31 for number in hashed)
