"""The estimator node maps, and publishes what it has."""

import math

import numpy as np
import pytest

from mhe_slam_ros import Estimator
from mhe_slam_ros.io.maps.map_file import load_map
from mhe_slam_ros.offline.replay import Replay


def offline_map(config, measurements):
    config = config.updated({"compile": False})
    with Estimator(config) as estimator:
        Replay(estimator, config).run(measurements)
        landmarks = estimator.landmarks()
    rows = np.flatnonzero(landmarks.status == "mapped")
    return {landmarks.ids[row]: landmarks.positions[row] for row in rows}


def saved_map(robot, path):
    assert robot.process.stop() == 0
    config = robot.simulation.config.updated({"compile": False})
    with Estimator(config, saved=load_map(path)[0]) as estimator:
        return estimator.landmarks()


def test_one_lap_with_observations_late(robot, msg):
    robot = robot()

    def delay(tick, messages):
        index = round(tick.stamp * 10) - 2
        earlier = robot.messages(robot.ticks[index]) if index >= 0 else {}
        messages["observations"] = earlier.get("observations")

    robot.play(0, None, delay)
    robot.diagnosis("'/odom' has gone quiet")
    points = robot.wait_for_map(48)
    errors = msg.errors(points, robot.simulation.truth_landmarks)
    assert np.sqrt(np.mean(errors**2)) <= 0.02
    msg.assert_within_bounds(points, robot.simulation.truth_landmarks)
    assert points.dtype.names == ("x", "y", "z", "id", "bound", "theory_bound", "informativity")
    assert len(robot.poses) == len(robot.ticks)
    assert robot.figures()["dropped_late"] == "0"
    robot.assert_on_track()


@pytest.mark.parametrize("pace", ["in step", "all at once"])
def test_live_map_is_the_offline_map(robot, tmp_path, pace):
    # Stamps of years ago, and no use_sim_time.
    robot = robot({"map_file": str(tmp_path / "map")}, epoch=1.5e9)
    if pace == "in step":
        robot.play(0, None)
    else:
        for tick in robot.ticks:
            robot.send(tick)
        robot.wait_for_pose(robot.stamp(robot.ticks[-1]))

    live = saved_map(robot, tmp_path / "map")
    offline = offline_map(robot.simulation.config, robot.simulation.measurements())
    assert len(offline) == (live.status == "mapped").sum() == 50
    for id, position in zip(live.ids, live.positions, strict=True):
        assert math.dist(position, offline[id]) <= 0.01


def test_path_and_markers(robot, graph, msg):
    robot = robot({"path_length": 25})
    paths = graph.listen(msg.Path, "/mhe_slam/path")
    pictures = graph.listen(msg.MarkerArray, "/mhe_slam/markers")
    robot.play(0, 60)
    end = robot.stamp(robot.ticks[59])
    graph.wait_for(lambda: paths and abs(msg.seconds(paths[-1]) - end) < 1e-3, "the path")
    graph.wait_for(
        lambda: pictures and abs(msg.seconds(pictures[-1].markers[0]) - end) < 1e-3, "markers"
    )

    assert [each.pose for each in paths[-1].poses] == [p.pose.pose for p in robot.poses[-25:]]
    drawn = {marker.ns: marker for marker in pictures[-1].markers}
    assert set(drawn) == {"", "landmarks", "labels", "enclosures", "pose_bound", "sight_lines"}
    truth = robot.simulation.truth_landmarks
    label = drawn["labels"]
    assert math.dist((label.pose.position.x, label.pose.position.y), truth[int(label.text)]) < 0.5
    start = drawn["sight_lines"].points[0]
    assert (start.x, start.y) == msg.planar(robot.poses[-1].pose.pose)[:2]
    covariance = robot.poses[-1].pose.covariance
    assert all(1e-6 < covariance[index] < 1e-3 for index in (0, 7, 35))


def test_a_late_subscriber_gets_the_map_of_now(robot, graph, msg):
    robot = robot()
    robot.play(0, 30)
    early = len(robot.wait_for_map(3))
    for subscription in list(graph.node.subscriptions):
        if subscription.topic_name == "/mhe_slam/landmarks":
            graph.node.destroy_subscription(subscription)
    robot.play(30, 120)
    robot.diagnostics.clear()
    robot.diagnosis("'/odom' has gone quiet")

    clouds = graph.listen(msg.PointCloud2, "/mhe_slam/landmarks", latched=True)
    assert graph.wait_for(lambda: clouds, "the map")[0].width > early + 8


def test_theory_bounds_are_published(robot):
    robot = robot({"tuning": "paper"})
    robot.play(0, 80)
    points = robot.wait_for_map(5)
    assert np.isfinite(points["theory_bound"]).all() and (points["informativity"] >= 1).all()
    robot.wait_for_count("ticks", 80)
    assert 0 < float(robot.figures()["theory_bound"]) < math.inf
    assert 0 < float(robot.figures()["theory_bound_median"]) < math.inf


def test_initialpose_keeps_the_map_and_reset_clears_it(robot, graph, msg):
    robot = robot({"pose.fuse": "position"})
    paths = graph.listen(msg.Path, "/mhe_slam/path")
    robot.play(0, 60)
    before = set(robot.wait_for_map(5)["id"])

    robot.give_pose((1.0, 2.0, 0.5))
    robot.play(60, 65, lambda tick, messages: messages.update(pose=None, observations=None))
    assert msg.planar(robot.poses[60].pose.pose) == pytest.approx((1.0, 2.0, 0.5), abs=1e-6)
    graph.wait_for(lambda: paths and len(paths[-1].poses) == 5, "a path that starts anew")
    assert before <= set(robot.wait_for_map(5)["id"])

    assert graph.call("/mhe_slam/reset").success
    graph.wait_for(lambda: robot.clouds[-1].width == 0 == len(paths[-1].poses), "an empty map")
    robot.play(65, 130)
    robot.wait_for_map(3)
    assert (np.diff(robot.stamps()) > 0).all()


def test_gps_and_imu(robot, msg):
    import pymap3d

    datum = (47.0, 8.0, 400.0)
    inputs = {"odom": msg.Odometry, "fix": msg.NavSatFix, "imu": msg.Imu}
    topics = {"pose.topic": "fix", "heading.topic": "imu"}
    robot = robot(topics | {"pose.fuse": "position", "pose.datum": datum}, inputs=inputs)

    def satellites(tick, messages):
        header = msg.to_header(robot.stamp(tick), "base_link")
        place = map(float, pymap3d.enu2geodetic(tick.fix.x, tick.fix.y, 0.0, *datum))
        fix = msg.NavSatFix(header=header)
        fix.latitude, fix.longitude, fix.altitude = place
        fix.status.status = 0
        if 1.0 <= tick.stamp < 2.0:
            fix.status.status, fix.latitude = -1, 12.0
        imu = msg.Imu(header=header, orientation=msg.to_quaternion(tick.fix.theta))
        messages.update(fix=fix, imu=imu, odom=messages.pop("odom"))

    robot.play(0, 40, satellites)
    robot.assert_on_track()
    assert robot.bounds[-1].vector.y < 0.1
    assert robot.wait_for_count("dropped_no_gps_fix", 10) == 10
    robot.diagnosis("'/fix'", "has no fix")
