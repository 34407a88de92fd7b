"""Topics that are missing, late, renamed or broken, and what the diagnostics say of each."""

import math

import numpy as np

from mhe_slam_ros.core.geometry import between, compose


def test_no_odometry_then_topics_that_appear_late(robot, graph, msg):
    wheels = graph.publisher(msg.Odometry, "/wheels/odom")
    robot = robot(inputs={})
    status = robot.diagnosis("no odometry yet on '/odom'", "'odometry.topic'", wheels.topic_name)
    assert status.level == msg.DiagnosticStatus.ERROR
    graph.wait_for(lambda: "no odometry yet" in robot.process.log, "the log")

    robot.add_input(msg.Odometry, "odom")
    robot.add_input(msg.PoseStamped, "pose")
    robot.add_input(msg.MarkerArray, "observations")

    def other_types(tick, messages):
        fix, seen = messages["pose"], tick.observations
        header = msg.to_header(robot.stamp(tick), "base_link")
        markers = [
            msg.Marker(header=header, id=id, pose=msg.to_pose((math.cos(at), math.sin(at), 0)))
            for id, at in zip(seen.ids, seen.values[:, 0], strict=True)
        ]
        messages["pose"] = msg.PoseStamped(header=fix.header, pose=fix.pose.pose)
        messages["observations"] = msg.MarkerArray(markers=markers)

    robot.play(0, 50, other_types)
    points = robot.wait_for_map(5)
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)
    robot.assert_on_track()
    assert robot.process.log.count("no odometry yet") == 1


def test_named_sensors_have_their_own_topics_parameters_and_health(robot, graph, msg):
    from rcl_interfaces.srv import GetParameters

    parameters = {
        "landmarks.sensors": ["front", "rear"],
        "landmarks.rear": {"topic": "rear", "mount": [0, 0, math.pi], "delay": 3},
        "landmarks.rear.sigma_bearing": 0.03,
        "landmarks.rear.limit_bearing": "none",
        "pose": {"sensors": ["mocap", "gps"], "gps": {"topic": "gps", "fuse": "position"}},
    }
    robot = robot(parameters)
    robot.add_input(msg.PointCloud2, "rear")
    behind = set()

    def odd_ids_to_the_rear(tick, messages):
        stamp, ids, values = robot.stamp(tick), *map(np.array, tick.observations[1:3])
        odd, odometry = ids % 2 == 1, messages.pop("odom")
        behind.update(ids[odd].tolist())
        messages["observations"] = msg.cloud(stamp, ids[~odd], values[~odd])
        messages["rear"] = msg.cloud(stamp + 3, ids[odd], values[odd] % math.tau - math.pi)
        messages["odom"] = odometry

    robot.play(0, 60, odd_ids_to_the_rear)
    points = robot.wait_for_map(6)
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)
    assert behind & set(points["id"]) and set(points["id"]) - behind
    robot.assert_on_track()

    robot.wait_for_count("landmarks.rear_messages", 50)
    robot.diagnosis("no fix yet on '/gps'", "'pose.gps.topic'")
    assert "'/gps'" in robot.status("pose.gps").message
    assert "'/gps'" not in robot.status("pose.mocap").message
    names = ["sensors", "front.topic", "rear.topic", "rear.limit_bearing", "rear.mount"]
    names = [f"landmarks.{name}" for name in names]
    values = graph.call("/mhe_slam/get_parameters", GetParameters, names=names).values
    assert list(values[0].string_array_value) == ["front", "rear"]
    assert [each.string_value for each in values[1:3]] == ["observations", "rear"]
    assert math.isclose(values[3].double_value, 0.15)
    assert list(values[4].double_array_value) == [0, 0, math.pi]


def test_a_pose_array_is_mapped_by_the_sensor_that_needs_no_ids(robot, graph, msg):
    sensors = {"sensors": ["tags", "poles"], "poles": {"topic": "poles", "association": "nearest"}}
    inputs = {"odom": msg.Odometry, "pose": msg.PoseWithCovarianceStamped}
    inputs |= dict.fromkeys(("observations", "poles"), msg.PoseArray)
    robot = robot({"landmarks": sensors}, world={"model": "position"}, inputs=inputs)
    drawings = graph.listen(msg.MarkerArray, "/mhe_slam/markers", latched=True)
    robot.ticks = [robot.ticks[0]._replace(stamp=index / 10) for index in range(80)]
    pole, visitor = (1.28, 0.17, 0.0), (1.53, 0.2, 0.0)

    def seeing(*points):
        def change(tick, messages):
            header = msg.to_header(robot.stamp(tick), "base_link")
            array = msg.PoseArray(header=header, poses=list(map(msg.to_pose, points)))
            messages.update(observations=array, poles=array, odom=messages.pop("odom"))

        return change

    def shows(*points):
        cloud = [(at["x"], at["y"]) for each in robot.clouds[-1:] for at in msg.points(each)]
        dots = [m for array in drawings[-1:] for m in array.markers if m.ns == "landmarks"]
        drawn = [(at.x, at.y) for marker in dots for at in marker.points]
        true = [compose(robot.ticks[0].truth, point)[:2] for point in points]
        return all(
            len(each) == len(true) and np.allclose(each, true, atol=0.1) for each in (cloud, drawn)
        )

    robot.play(0, 15, seeing(pole, visitor))
    graph.wait_for(lambda: shows(pole, visitor), "both")
    robot.diagnosis("'/observations'", "'landmarks.tags.association: nearest'")
    robot.play(15, None, seeing(pole))
    graph.wait_for(lambda: shows(pole), "the visitor to be forgotten")


def test_missing_and_empty_inputs_do_not_stall_the_output(robot, msg):
    inputs = {"odom": msg.Odometry, "observations": msg.PointCloud2}
    robot = robot({"heading.topic": "imu"}, inputs=inputs)

    def nothing_in_view(tick, messages):
        messages["observations"] = msg.cloud(robot.stamp(tick), [], [])

    robot.play(0, 30, nothing_in_view)
    assert len(robot.poses) == 30
    robot.diagnosis("no fix yet on '/pose'", "'pose.fuse'", "no heading yet on '/imu'")
    assert robot.figures()["dropped_bad_messages"] == "0"


def test_best_effort_publishers_a_namespace_and_remapping(robot, graph, msg):
    # In the other tests the publishers are reliable.
    inputs = {
        "wheels": msg.Odometry,
        "pose": msg.PoseWithCovarianceStamped,
        "tags": msg.PointCloud2,
    }
    arguments = ["-r", "__ns:=/robot1", "-r", "odom:=wheels", "-r", "observations:=/robot1/tags"]
    robot = robot(inputs=inputs, arguments=arguments, namespace="/robot1", reliable=False)

    def rename(tick, messages):
        messages.update(tags=messages["observations"], wheels=messages["odom"])

    robot.play(0, 40, rename)
    robot.wait_for_map(4)
    robot.assert_on_track()
    assert robot.status("pose").name == "robot1/mhe_slam: pose"
    assert graph.call("/robot1/mhe_slam/reset").success


def test_incompatible_qos_is_named(robot, msg):
    override = "qos_overrides./odom.subscription"
    robot = robot({f"{override}.reliability": "reliable"}, reliable=False, connect=False)
    status = robot.diagnosis("incompatible QoS", "'/odom'", override)
    assert status.level == msg.DiagnosticStatus.ERROR


def test_broken_messages_are_dropped_and_counted(robot, msg):
    from rclpy.serialization import serialize_message

    robot = robot()

    def spoil(tick, messages):
        index, fix, odometry = round(tick.stamp * 10), messages["pose"], messages["odom"]
        fix.pose.covariance = odometry.pose.covariance = [(0.0, -1.0, math.nan)[index % 3]] * 36
        for turn in (fix.pose.pose.orientation, odometry.pose.pose.orientation):
            turn.z, turn.w = 3 * turn.z, 3 * turn.w
        if index == 11:
            fix.pose.pose.orientation = msg.Quaternion(w=0.0)
        elif index == 16:
            odometry.pose.pose.orientation = msg.Quaternion(w=0.0)
        elif index == 21:
            odometry.pose.pose.position.x = math.nan
        elif index == 26:
            messages["observations"].data = b"short"
        elif index == 31:
            messages["pose"] = serialize_message(fix).replace(b"map", b"\xff\xfe\xfd")

    robot.play(0, 50, spoil)
    assert robot.wait_for_count("dropped_bad_messages", 4) == 4
    assert len(robot.poses) == 50
    robot.assert_on_track()
    robot.diagnosis("'/pose'", "is not a rotation")


def test_odometry_that_resets_is_not_motion(robot, msg):
    robot = robot()
    robot.play(0, 100)

    def from_zero(tick, messages):
        pose = between(robot.ticks[100].odometry[1:], tick.odometry[1:])
        messages["odom"] = msg.odometry(robot.stamp(tick), pose)

    robot.play(100, 130, from_zero)
    assert robot.error_and_bound()[0].max() < 0.25
    robot.assert_on_track()
    assert robot.wait_for_count("odometry_jumps", 1) == 1
    robot.diagnosis("odometry jumped")


def test_a_quiet_sensor_and_a_large_bound_warn(robot, graph, msg):
    robot = robot({"warn_pose_bound": 0.2, "sensor_timeout": 0.3})
    robot.play(0, 20)
    robot.wait_for_count("ticks", 20)
    assert robot.status("pose").level == msg.DiagnosticStatus.OK

    robot.play(20, 40, lambda tick, messages: messages.pop("pose"))
    robot.diagnosis("'/pose' has gone quiet", "'sensor_timeout'")
    assert robot.diagnosis("above 'warn_pose_bound'").level == msg.DiagnosticStatus.WARN

    robot.play(40, 50)
    graph.wait_for(lambda: robot.status("pose").level == msg.DiagnosticStatus.OK, "recovery")


def test_too_many_rejections(robot):
    robot = robot(world={"model": "range_bearing", "misread_ids": 0.5})
    robot.play(0, None)
    robot.diagnosis("too many rejections", "'landmarks.limit_*'")
    robot.wait_for_count("rejected_observations", 20)


def test_a_parked_robot_waits_for_parallax(robot):
    robot = robot()
    robot.ticks = [robot.ticks[0]._replace(stamp=index / 10) for index in range(20)]
    robot.play(0, 20)
    robot.diagnosis("waiting for parallax")
    assert robot.wait_for_count("waiting", 1) and robot.figures()["mapped"] == "0"


def test_ticks_that_overrun(robot, msg):
    # No machine solves 2,000 landmarks in a millisecond.
    robot = robot({"frequency": 1000, "landmarks.lag": 0}, world={"model": "range_bearing"})
    robot.columns, count = ("bearing", "range"), 2000
    values = np.column_stack([np.linspace(-3, 3, count), np.full(count, 1.5)]).astype(np.float32)
    crowd = robot.ticks[0].observations._replace(ids=np.arange(count), values=values)
    robot.ticks = [robot.ticks[0]._replace(stamp=n / 1000, observations=crowd) for n in range(9)]
    robot.play(0, 9)
    robot.diagnosis("ticks are overrunning", "'frequency'")


def test_fixes_that_jump_are_named_for_as_long_as_it_lasts(robot, graph, msg):
    robot = robot(world={"model": "range_bearing", "fix_jump": (3, 1.5, 0.5, 0)})
    robot.play(0, 42)
    status = robot.diagnosis("the fixes were 0.", "'pose.limit_xy'")
    assert status.level == msg.DiagnosticStatus.WARN
    robot.play(42, 55)
    graph.wait_for(lambda: "the fixes were" not in robot.status("pose").message, "the all-clear")
    assert "the fixes were 0." in robot.process.log
    robot.assert_on_track()
