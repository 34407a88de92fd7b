"""What a lookup of map to base_link gives another node, and when."""

import math

import numpy as np
import pytest

from mhe_slam_ros.core.geometry import between, compose, wrap

FOOTPRINT_T_BASE = (0.2, 0.0, 0.0)
AMONG_ANCHORS = {"model": "range_bearing", "fixes": "none", "no_initial_pose": True}


@pytest.fixture
def tf_user(needs, graph):
    needs("tf2_ros")
    from ros_tf import TfUser

    return lambda *arguments: TfUser(graph, *arguments)


def ekf_pose(tick):
    """Another odometry than the topic's: from another origin, and drifting away."""
    return compose((3.0 + 0.1 * tick.stamp, -1.0, 0.5 + 0.02 * tick.stamp), tick.odometry[1:])


def assert_lookups_give_the_poses(tf, poses, msg, tolerance=1e-5):
    assert poses
    for pose in poses:
        found, ours = tf.pose_at(msg.seconds(pose)), msg.planar(pose.pose.pose)
        assert math.dist(found[:2], ours[:2]) < tolerance
        assert abs(wrap(found[2] - ours[2])) < tolerance


@pytest.mark.parametrize("ticks_late", [0, 1])
def test_a_lookup_gives_our_pose_when_an_ekf_owns_odom(tf_user, robot, msg, ticks_late):
    tf = tf_user()
    robot = robot({"transform_time_offset": 0.0})
    tf.connect()

    def ekf(tick, messages):
        late = robot.ticks[max(round(tick.stamp * 10) - ticks_late, 0)]
        tf.send(robot.stamp(late), ("odom", "base_link", ekf_pose(late)))
        messages["odom"].header.frame_id = "wheels"

    robot.play(0, 40, ekf)
    assert_lookups_give_the_poses(tf, robot.poses[:-2], msg)
    robot.wait_for_count("ticks", 40)
    assert robot.status("pose").message == "OK"
    assert "odom_frame" not in robot.status("inputs").message


def test_dated_ahead_a_lookup_gives_our_pose_moved_on_by_tfs_odometry(tf_user, robot, msg):
    tf = tf_user()
    robot = robot()
    tf.connect()
    robot.play(
        0, 30, lambda tick, _: tf.send(robot.stamp(tick), ("odom", "base_link", ekf_pose(tick)))
    )
    # A few may be repeats of the transform before, sent while tf's odometry was behind.
    errors = []
    for pose, then, now in zip(robot.poses, robot.ticks, robot.ticks[2:30], strict=False):
        moved = compose(msg.planar(pose.pose.pose), between(ekf_pose(then), ekf_pose(now)))
        errors.append(math.dist(tf.pose_at(robot.stamp(now))[:2], moved[:2]))
    assert np.median(errors) < 1e-5 and max(errors) < 0.1


@pytest.mark.parametrize("delay", [3.0, -3.0])
def test_delays_leave_the_pose_at_its_instant_and_tf_on_the_odometrys_clock(
    tf_user, robot, graph, msg, delay
):
    tf = tf_user()
    robot = robot({"transform_time_offset": 0.0, "odometry.delay": delay, "landmarks.delay": 2.0})
    tf.connect()

    def own_clocks(tick, messages):
        stamp = robot.stamp(tick)
        messages["odom"] = msg.odometry(stamp + delay, tick.odometry[1:])
        messages["observations"].header = msg.to_header(stamp + 2.0, "base_link")
        tf.send(stamp + delay, ("odom", "base_link", tick.odometry[1:]))

    robot.play(0, 40, own_clocks)
    robot.assert_on_track()
    for pose in robot.poses:
        found = tf.pose_at(msg.seconds(pose) + delay)
        assert math.dist(found[:2], msg.planar(pose.pose.pose)[:2]) < 1e-5
    msg.assert_within_bounds(robot.wait_for_map(6), robot.simulation.truth_landmarks)
    assert robot.wait_for_count("ticks", 40) == len(robot.poses) == 40
    assert robot.figures()["dropped_late"] == "0" and "s late" not in str(robot.summary())


def test_a_robot_with_no_source_of_fixes_gets_tf_at_once(tf_user, robot, graph, msg):
    tf = tf_user()
    inputs = {"odom": msg.Odometry, "observations": msg.PointCloud2}
    robot = robot({"transform_timeout": 0.0}, world={"no_initial_pose": True}, inputs=inputs)
    robot.play(0, 10)
    graph.wait_for(lambda: len(tf.map_to_odom) == 10, "map to odom for every tick")
    assert max(pose.pose.covariance[0] for pose in robot.poses) < 1
    robot.diagnosis("no position fix so far", "'pose.fuse' to none")


def test_odometry_on_tf_that_stops_is_named(tf_user, robot, msg):
    tf = tf_user()
    robot = robot()
    tf.connect()

    def ekf(tick, messages):
        tf.send(robot.stamp(tick), ("odom", "base_link", ekf_pose(tick)))

    robot.play(0, 10, ekf)
    robot.play(10, 40)
    robot.diagnosis("tf has no 'odom' to 'base_link' at the odometry's stamps")
    assert msg.seconds(tf.map_to_odom[-1]) < robot.epoch + 2.5


@pytest.mark.parametrize("namespace", ["", "/r1"])
def test_odometry_from_tf_itself(tf_user, robot, graph, msg, namespace):
    tf = tf_user(namespace)
    tf.send_static(("base_footprint", "base_link", FOOTPRINT_T_BASE))
    robot = robot(
        {"odometry.topic": "/tf", "transform_time_offset": 0.0},
        inputs={"pose": msg.PoseWithCovarianceStamped, "observations": msg.PointCloud2},
        arguments=["-r", f"__ns:={namespace or '/'}"],
        namespace=namespace,
    )
    tf.connect(subscriptions=2)
    robot.wait_until_read()  # without the static transform, it would not know its odometry
    robot.diagnosis("no odometry yet", f"'{namespace}/tf'", "from 'odom' to 'base_link'")

    def on_tf(tick, messages):
        footprint = compose(tick.odometry[1:], between(FOOTPRINT_T_BASE, (0.0, 0.0, 0.0)))
        tf.send(
            robot.stamp(tick) + 0.05, ("odom", "dock", (9, 9, 0)), ("base_link", "arm", (1,) * 3)
        )
        tf.send(robot.stamp(tick), ("odom", "base_footprint", footprint))

    robot.play(0, 40, on_tf)
    assert len(robot.poses) == robot.wait_for_count("odometry_messages", 40) == 40
    robot.assert_on_track()
    assert_lookups_give_the_poses(tf, robot.poses, msg)


def test_a_namespace_that_shares_the_global_tf(tf_user, robot, graph):
    tf = tf_user()
    robot = robot(arguments=["-r", "__ns:=/r1"], namespace="/r1")
    robot.play(0, 10)
    graph.wait_for(lambda: len(tf.map_to_odom) == 10, "map to odom on /tf")
    assert graph.node.count_publishers("/r1/tf") == 0


@pytest.mark.parametrize("frequency", [10.0, 1.0])
def test_the_default_offset_covers_now(tf_user, robot, graph, msg, frequency):
    """Whatever the rate of the ticks, tf is ahead of the odometry until its next message."""
    tf = tf_user()
    robot = robot({"frequency": frequency})
    tf.connect()
    for count, tick in enumerate(robot.ticks[:25], 1):
        tf.send(robot.stamp(tick), ("odom", "base_link", tick.odometry[1:]))
        robot.send(tick)
        if count >= 3:  # the clock is believed from the third message on
            until = robot.stamp(tick) + 0.1 - 1e-5
            graph.wait_for(
                lambda until=until: tf.map_to_odom and msg.seconds(tf.map_to_odom[-1]) >= until,
                f"map to odom for the time after {tick.stamp}",
            )
    assert (np.diff([msg.seconds(each) for each in tf.map_to_odom]) > 0).all()
    assert math.dist(tf.pose_at(robot.stamp(tick))[:2], tick.truth[:2]) < 0.1


def covered(tick, messages):
    messages.update(observations=None, pose=None)


@pytest.mark.parametrize("found_by", ["anchors", "initialpose", "fixes"])
def test_tf_is_held_back_until_the_robot_is_located(tf_user, robot, graph, msg, found_by):
    tf = tf_user()
    world = {"no_initial_pose": True} if found_by == "fixes" else AMONG_ANCHORS | {"anchors": 50}
    robot = robot({"transform_timeout": 0.0}, world=world, connect=found_by == "fixes")
    robot.connect(robot.to["odom"], robot.to["observations"])

    robot.play(0, 20, covered)
    robot.diagnosis("the pose is not yet known")
    robot.wait_for_count("ticks", 20)
    assert tf.map_to_odom == []
    assert min(pose.pose.covariance[axis] for pose in robot.poses for axis in (0, 7)) > 1e4
    assert "anchors_file" not in robot.process.log + str(robot.summary())

    if found_by == "initialpose":
        robot.give_pose(robot.ticks[20].truth)
    robot.play(20, 40, covered if found_by == "initialpose" else None)
    graph.wait_for(lambda: tf.map_to_odom, "map to odom")
    at, turn = tf.map_to_odom[0].transform.translation, tf.map_to_odom[0].transform.rotation
    first = (at.x, at.y, 2 * math.atan2(turn.z, turn.w))
    assert (
        math.dist(compose(first, robot.ticks[20].odometry[1:])[:2], robot.ticks[20].truth[:2]) < 0.3
    )
    assert robot.poses[-1].pose.covariance[0] < 1e4


def test_a_carried_robot_says_that_it_is_lost(tf_user, robot, graph, msg):
    tf = tf_user()
    world = AMONG_ANCHORS | {"anchors": 50, "carried": (3.0, 0.8, 0.0, 0.5)}
    robot = robot({"transform_timeout": 0.0}, world=world, connect=False)
    robot.connect(robot.to["odom"], robot.to["observations"])
    robot.play(0, 100)
    errors, _ = robot.error_and_bound()
    sigmas = np.sqrt([pose.pose.covariance[0] + pose.pose.covariance[7] for pose in robot.poses])
    assert errors[30:].max() > 0.5 and errors[-1] < 0.1
    # No single tick can tell a carried robot from misread landmarks.
    assert (errors[33:] < 0.1 + 5 * sigmas[33:]).all()
    sent = tf.map_to_odom
    graph.wait_for(lambda: sent and msg.seconds(sent[-1]) > robot.epoch + 9.9, "the last transform")
    assert np.diff([msg.seconds(each) for each in sent]).max() < 0.11, "once located, tf goes on"
