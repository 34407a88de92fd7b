"""Mounts from tf, and map to odom."""

import importlib.util
import math

import numpy as np
import pytest

from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.io.cloud_ids import cloud_number

CAMERA = (0.3, 0.1, 0.4)  # x, y and yaw on the base
TILT = 0.3


@pytest.fixture
def tf(needs):
    needs("tf2_ros")
    from tf2_msgs.msg import TFMessage

    return TFMessage


def transform(msg, stamp, parent, child, position, axis=(0, 0, 1), angle=0.0):
    from geometry_msgs.msg import TransformStamped, Vector3

    each = TransformStamped(header=msg.to_header(stamp, parent), child_frame_id=child)
    x, y, z = map(float, position)
    each.transform.translation = Vector3(x=x, y=y, z=z)
    x, y, z = (math.sin(angle / 2) * np.array(axis) / np.linalg.norm(axis)).tolist()
    each.transform.rotation = msg.Quaternion(x=x, y=y, z=z, w=math.cos(angle / 2))
    return each


def camera_chain(msg):
    """A camera that is turned, then tilted down, with optical axes."""
    return [
        transform(msg, 0, "base_link", "mast", (*CAMERA[:2], 0.5), angle=CAMERA[2]),
        transform(msg, 0, "mast", "camera_link", (0, 0, 0), (0, 1, 0), TILT),
        transform(msg, 0, "camera_link", "camera_optical", (0, 0, 0), (-1, 1, -1), math.tau / 3),
    ]


def in_camera(tick):
    """The tick's landmarks, 0.2 m above the camera, along its optical axes."""
    ahead, left = tick.observations.values.T
    forward = math.cos(TILT) * ahead - math.sin(TILT) * 0.2
    up = math.sin(TILT) * ahead + math.cos(TILT) * 0.2
    return np.column_stack([-left, -up, forward])


def map_to_odom(messages):
    return [t for each in messages for t in each.transforms if t.child_frame_id == "odom"]


def test_map_to_odom_keeps_coming_with_nothing_in_view(tf, robot, graph, msg):
    heard = graph.listen(tf, "/tf")
    robot = robot({"transform_time_offset": 0.25})
    robot.play(0, 30, lambda tick, messages: messages.pop("observations"))
    graph.wait_for(lambda: len(heard) == 30, "a transform for each tick")

    sent = map_to_odom(heard)
    assert {each.header.frame_id for each in sent} == {"map"}
    assert np.allclose([msg.seconds(each) for each in sent] - robot.stamps(), 0.25, atol=1e-5)
    at, turn = sent[-1].transform.translation, sent[-1].transform.rotation
    pose = compose((at.x, at.y, 2 * math.atan2(turn.z, turn.w)), robot.ticks[29].odometry[1:])
    assert pose[:2] == pytest.approx(msg.planar(robot.poses[-1].pose.pose)[:2], abs=1e-6)
    robot.wait_for_count("ticks", 30)
    assert robot.status("pose").message == "OK"


def test_broadcasting_can_be_set_while_it_runs(tf, robot, graph, msg):
    heard = graph.listen(tf, "/tf")
    robot = robot({"publish_tf": False})
    robot.play(0, 10)
    assert graph.node.count_publishers("/tf") == 0
    assert graph.set_parameters(publish_tf=True, transform_time_offset=3.0).successful
    ticks = iter(range(10, len(robot.ticks)))
    graph.wait_for(lambda: heard, "a transform", lambda: robot.play(n := next(ticks), n + 1))
    assert abs(msg.seconds(map_to_odom(heard)[0]) - 3.0 - robot.stamps()[10:]).min() < 1e-5


def test_odom_never_gets_a_second_parent(tf, robot, graph, msg):
    heard = graph.listen(tf, "/tf")
    static = graph.publisher(tf, "/tf_static", latched=True)
    static.publish(tf(transforms=[transform(msg, 0, "world", "odom", (0, 0, 0))]))
    robot = robot()
    robot.diagnosis("'odom' already has the parent 'world'")
    robot.play(0, 20)
    robot.wait_for_count("ticks", 20)
    assert map_to_odom(heard) == []


def test_a_missing_mount_is_named_and_then_taken_from_tf(tf, robot, graph, msg):
    world = {"model": "position", "mount": CAMERA}
    robot = robot({"landmarks.mount": None, "transform_timeout": 0.2}, world=world)

    def optical(tick, messages):
        messages["observations"] = msg.cloud(
            robot.stamp(tick), tick.observations.ids, in_camera(tick), "xyz", "camera_optical"
        )

    robot.play(0, 5, optical)
    robot.diagnosis("no transform from 'camera_optical' to 'base_link'")
    static = graph.publisher(tf, "/tf_static", latched=True)
    static.publish(tf(transforms=camera_chain(msg)))
    robot.connect(static)
    assert static.wait_for_all_acked()
    robot.play(5, 60, optical)
    points = robot.wait_for_map(8)
    errors = msg.errors(points, robot.simulation.truth_landmarks)
    assert errors.max() < 0.05
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)


def test_apriltags_on_tf(tf, robot, graph, msg):
    static = graph.publisher(tf, "/tf_static", latched=True)
    static.publish(tf(transforms=camera_chain(msg)))
    robot = robot(
        {"landmarks.topic": "/tf", "landmarks.mount": None},
        world={"model": "position", "mount": CAMERA},
        inputs={"odom": msg.Odometry, "tf": tf, "pose": msg.PoseWithCovarianceStamped},
    )
    graph.wait_for(lambda: robot.to["tf"].get_subscription_count() == 2, "the tags' subscription")

    def tags(tick, messages):
        seen = zip(tick.observations.ids, in_camera(tick), strict=True)
        stamp = robot.stamp(tick)
        found = [transform(msg, stamp, "camera_optical", f"tag36h11:{id}", at) for id, at in seen]
        messages.update(tf=tf(transforms=found))

    robot.play(0, 60, tags)
    points = robot.wait_for_map(8)
    truth = robot.simulation.truth_landmarks
    by_number = {cloud_number(f"tag36h11:{id}"): place for id, place in truth.items()}
    assert msg.errors(points, by_number).max() < 0.05


def test_the_simulator_broadcasts_its_odometry(tf, graph, msg):
    heard, odometry = graph.listen(tf, "/tf"), graph.listen(msg.Odometry, "/odom")
    graph.start("simulator")
    graph.wait_for(lambda: len(heard) > 5 and len(odometry) > 5, "the simulator")
    sent = heard[-3].transforms[0]
    match = next(each for each in odometry if each.header == sent.header)
    assert (sent.header.frame_id, sent.child_frame_id) == ("odom", "base_link")
    assert sent.transform.translation.x == match.pose.pose.position.x != 0


def test_a_mount_from_parameters_needs_no_tf(robot, msg):
    robot = robot(world={"mount": CAMERA})

    def from_the_sensor(tick, messages):
        messages["observations"].header.frame_id = "laser"
        messages["odom"].header.frame_id = "odom_combined"

    robot.play(0, 50, from_the_sensor)
    points = robot.wait_for_map(5)
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)
    robot.diagnosis("'odom_combined'", "set 'odom_frame'")
    lacks_tf = importlib.util.find_spec("tf2_ros") is None
    assert robot.process.log.count("tf2_ros is not installed") == lacks_tf
