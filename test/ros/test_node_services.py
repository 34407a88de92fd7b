"""What is expected of a localiser: odometry and a fix out; pausing, loading and clearing a map."""

import math
import shutil

import pytest

from mhe_slam_ros.io.geodesy import east_north
from mhe_slam_ros.io.maps.map_file import load_map


def ids_in(path):
    return set(load_map(path)[0].ids)


def seen_in(ticks):
    return {id for tick in ticks for id in tick.observations.ids}


def test_odometry_and_fix(robot, graph, msg):
    datum, scales = (47.0, 8.0, 400.0), {"odometry.scale_xy": 1.2, "odometry.scale_theta": 1.5}
    outputs = graph.listen(msg.Odometry, "/mhe_slam/odometry")
    fixes = graph.listen(msg.NavSatFix, "/mhe_slam/fix")
    robot = robot({"pose.datum": datum, **scales}, world={"no_initial_pose": True})

    def steady(tick, messages):
        """A robot that drives an arc by its odometry, which restarts from zero after 2 s."""
        turn = 0.3 * (tick.stamp % 2.0)
        arc = (2 * math.sin(turn), 2 - 2 * math.cos(turn), turn)
        messages["odom"] = msg.odometry(robot.stamp(tick), arc)
        if tick.stamp < 0.5:
            messages["pose"] = None

    robot.play(0, 30, steady)
    graph.wait_for(lambda: len(outputs) == len(fixes) == 30, "both topics")
    assert [each.pose for each in outputs] == [each.pose for each in robot.poses]
    assert (outputs[0].header.frame_id, outputs[0].child_frame_id) == ("map", "base_link")
    unknown = [index for index, each in enumerate(outputs) if each.twist.covariance[0] > 1e6]
    assert unknown == [0, 20]
    for twist in (each.twist.twist for each in outputs[1:20] + outputs[21:]):
        speeds = (twist.linear.x, twist.linear.y, twist.angular.z)
        assert speeds == pytest.approx((0.5, 0.0, 0.2), abs=1e-3)

    assert [fix.status.status for fix in fixes[:6]] == [-1] * 5 + [0]
    place = east_north((fixes[5].latitude, fixes[5].longitude, datum[2]), datum)
    assert place == pytest.approx(msg.planar(outputs[5].pose.pose)[:2], abs=1e-4)
    assert fixes[5].position_covariance[4] == outputs[5].pose.covariance[7]


def test_pause_and_reset(robot, graph, tmp_path):
    from std_srvs.srv import SetBool

    path = tmp_path / "site.map"
    robot = robot({"map_file": str(path), "map_save_period": 0.1})
    robot.play(0, 30)
    assert graph.call("/mhe_slam/pause", SetBool, data=True).success
    robot.play(30, 70)
    robot.diagnosis("mapping is paused")
    robot.assert_on_track()
    assert graph.call("/mhe_slam/save_map").success
    paused = robot.wait_for_map(3)
    assert set(paused["id"]) <= seen_in(robot.ticks[:30])

    assert graph.call("/mhe_slam/pause", SetBool, data=False).success
    robot.play(70, 100)
    robot.wait_for_map(len(paused) + 3)
    assert "site.1.map" in graph.call("/mhe_slam/reset").message
    robot.play(100, 110)
    assert "site.2.map" in graph.call("/mhe_slam/reset").message
    robot.play(110, 120)
    assert robot.process.stop() == 0
    assert ids_in(tmp_path / "site.1.map") >= seen_in(robot.ticks[:30] + robot.ticks[70:100])
    assert ids_in(tmp_path / "site.2.map") == seen_in(robot.ticks[100:110])
    assert ids_in(path) == seen_in(robot.ticks[110:120])
    assert len(list(tmp_path.glob("site*"))) == 3


def test_loading_another_map_loses_neither(robot, graph, msg, tmp_path):
    first, other = tmp_path / "first.map", tmp_path / "other.map"
    robot = robot({"map_save_period": 0.05})
    assert "set 'map_file'" in graph.call("/mhe_slam/load_map").message
    robot.play(0, 40)
    assert graph.set_parameters(map_file=str(other)).successful
    assert graph.call("/mhe_slam/save_map").success
    assert graph.set_parameters(map_file=str(first)).successful
    assert "first.map" in (answer := graph.call("/mhe_slam/load_map")).message
    assert not answer.success
    assert graph.call("/mhe_slam/save_map").success
    content = other.read_bytes()

    # Between naming a file and loading it, saves go on, and to the old one.
    assert graph.set_parameters(map_file=str(other)).successful
    robot.play(40, 90)
    robot.diagnosis("the new 'map_file' is not in use yet")
    graph.wait_for(lambda: len(ids_in(first)) > len(ids_in(other)) + 3, "a save")
    assert other.read_bytes() == content
    assert graph.call("/mhe_slam/load_map").success
    assert ids_in(first) == seen_in(robot.ticks[:90])
    graph.wait_for(lambda: set(msg.points(robot.clouds[-1])["id"]) <= ids_in(other), "that map")

    robot.play(90, 95, lambda tick, messages: messages.update(pose=None, observations=None))
    assert robot.poses[-1].pose.covariance[0] > 1e4, "it has yet to find itself in this map"
    robot.play(95, 110)
    robot.assert_on_track()

    # Nor is a file overwritten that the user has replaced, to load it.
    assert graph.call("/mhe_slam/save_map").success
    shutil.copy(first, other)
    robot.play(110, 120)
    robot.diagnosis("another program has changed")
    assert other.read_bytes() == first.read_bytes()
    assert f"loaded {len(ids_in(first))} landmarks" in graph.call("/mhe_slam/load_map").message


def test_parameters_show_their_types_and_some_can_be_set(robot, graph, msg):
    from rcl_interfaces.msg import ParameterType as Type
    from rcl_interfaces.srv import DescribeParameters, GetParameters

    paths = graph.listen(msg.Path, "/mhe_slam/path")
    robot = robot({"pose.limit_xy": None, "pose.sigma_xy": 0.02})
    types = {
        "pose.limit_xy": Type.PARAMETER_DOUBLE,
        "warn_pose_bound": Type.PARAMETER_DOUBLE,
        "workspace": Type.PARAMETER_DOUBLE_ARRAY,
        "map_file": Type.PARAMETER_STRING,
        "horizon": Type.PARAMETER_INTEGER,
    }
    values = graph.call("/mhe_slam/get_parameters", GetParameters, names=list(types)).values
    assert values[0].double_value == pytest.approx(0.1)
    assert values[1].type == values[2].type == Type.PARAMETER_NOT_SET

    assert "read-only" in graph.set_parameters(horizon=5).reason
    assert "'path_length' must be" in graph.set_parameters(path_length=0).reason
    assert not graph.set_parameters(warn_pose_bound="high").successful
    assert not graph.set_parameters(warn_pose_bound=None).successful
    robot.play(0, 20)
    assert graph.set_parameters(warn_pose_bound=0.001, path_length=3).successful
    robot.diagnosis("above 'warn_pose_bound'")
    graph.wait_for(lambda: paths and len(paths[-1].poses) == 3, "a short path")
    assert graph.set_parameters(warn_pose_bound="").successful
    graph.wait_for(lambda: robot.status("pose").message == "OK", "no more warning")
    described = graph.call("/mhe_slam/describe_parameters", DescribeParameters, names=list(types))
    assert {each.name: each.type for each in described.descriptors} == types
