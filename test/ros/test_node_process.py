"""Both nodes as programs: arguments, parameters, signals and exit status. And the demo."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mhe_slam_ros.sim import simulate

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    ("node", "arguments", "cause"),
    [
        ("estimator", ["-p", "horizn:=5"], "unknown parameter 'horizn'; did you mean 'horizon'?"),
        ("estimator", ["-p", "frequency:=-1"], "'frequency' must be a number"),
        ("estimator", ["-p", "odom_frame:=map"], "must differ"),
        ("estimator", ["-p", "odometry.topic:=my odom"], "'odometry.topic' must be a topic name"),
        ("estimator", ["-p", "qos_overrides./odom.subscription.depth:=deep"], "whole number"),
        ("estimator", ["--params-file", "missing.yaml"], "missing.yaml"),
        ("simulator", ["-p", "scenario:=maze"], "one of circle, corridor, field"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(graph, node, arguments, cause):
    process = graph.start(node, arguments=arguments)
    assert process.wait() == 2
    [line] = process.log.splitlines()
    assert cause in line


def test_a_parameter_file_as_people_type_it(graph, tmp_path):
    from rcl_interfaces.srv import GetParameters

    text = (
        "/**:\r\n  ros__parameters: {robot_name: r2d2, frequency: 2}\r\n"
        "amcl:\r\n  ros__parameters: {max_particles: 2000}\r\n"
        "mhe_slam:\r\n  ros__parameters:\r\n    frequency: 5\r\n    initial_pose: [1, 0, 1.5]\r\n"
        "    publish_tf: no\r\n    landmarks: {sigma_bearing: 1e-3, horizon: 7}\r\n"
    )
    (tmp_path / "robot.yaml").write_bytes(text.encode("utf-16"))
    arguments = ["--params-file", tmp_path / "robot.yaml", "-p", "landmarks.horizon:=9"]
    node = graph.start("estimator", arguments=[*arguments, "-r", "__ns:=/robot1"])

    names = ["frequency", "initial_pose", "landmarks.sigma_bearing", "landmarks.horizon"]
    answer = graph.call("/robot1/mhe_slam/get_parameters", GetParameters, names=names)
    frequency, pose, sigma, horizon = answer.values
    assert (frequency.double_value, sigma.double_value, horizon.integer_value) == (5.0, 0.001, 9)
    assert list(pose.double_array_value) == [1.0, 0.0, 1.5]
    assert "ignored parameters that this node does not have: 'robot_name'" in node.log


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "slam:\n  ros__parameters: {frequency: 5}\n",
            "no section for '/mhe_slam', only ['/slam']",
        ),
        ("/**:\n  ros__parameters: {horizon: 5}\nfrequency: 5\n", "'frequency' is outside"),
        ("/**:\n  ros__parameters: {pose: {limit: 1}}\n", "unknown parameter 'pose.limit'"),
        ("mhe_slam:\n  ros__parameters: {robot_name: a}\n", "unknown parameter 'robot_name'"),
    ],
)
def test_parameters_that_would_not_apply_are_refused(graph, tmp_path, text, cause):
    (tmp_path / "robot.yaml").write_text(text)
    process = graph.start("estimator", arguments=["--params-file", tmp_path / "robot.yaml"])
    assert process.wait() == 2
    assert cause in process.log


def test_both_nodes_map_and_end_well_on_repeated_ctrl_c(graph, msg):
    clouds = graph.listen(msg.PointCloud2, "/mhe_slam/landmarks", latched=True)
    truths = graph.listen(msg.PointCloud2, "/ground_truth/landmarks", latched=True)
    paths = graph.listen(msg.Path, "/ground_truth/path")
    nodes = [
        graph.start("estimator", simulate("corridor", model="range_bearing").parameters()),
        graph.start("simulator", {"scenario": "corridor", "model": "range_bearing", "speed": 4}),
    ]
    graph.wait_for(lambda: clouds and clouds[-1].width >= 8 and truths and paths, "a map")
    # On a busy machine fixes come late, and a key is mapped some ticks before it has a bound.
    graph.wait_for(lambda: np.isfinite(msg.points(clouds[-1])["bound"]).all(), "its bounds")
    truth = {int(point["id"]): (point["x"], point["y"]) for point in msg.points(truths[-1])}
    points = msg.points(clouds[-1])
    assert len(truth) == 50
    msg.assert_within_bounds(points, truth)

    def interrupt():
        for node in nodes:
            node.popen.send_signal(signal.SIGINT)

    graph.wait_for(lambda: all(node.popen.poll() == 0 for node in nodes), "status 0", interrupt)


def test_the_simulator_plays_its_seed_and_faults_and_ends(graph, msg):
    fixes = graph.listen(msg.PoseWithCovarianceStamped, "/pose")
    odometry = graph.listen(msg.Odometry, "/odom")
    clouds = graph.listen(msg.PointCloud2, "/observations")
    options = {"seed": 7, "duration": 2, "outage": [0.5, 1], "model": "position", "no_ids": True}
    options["faults"] = ["odometry_bursts 3", "sighting_delay 2"]
    process = graph.start("simulator", options | {"speed": 10, "wait_for_estimator": True})
    graph.wait_for(lambda: process.popen.poll() == 0 and len(odometry) == 20, "the whole run")

    expected = [tick.fix[1:3] for tick in simulate("circle", **options).ticks() if tick.fix]
    assert len(expected) == 10
    assert np.array_equal([msg.planar(fix.pose.pose)[:2] for fix in fixes], expected)
    stamps = [each.header.stamp for each in (fixes[0], *odometry[:4], clouds[0])]
    seconds = np.array([stamp.sec + stamp.nanosec / 1e9 for stamp in stamps])
    assert seconds[1:] - seconds[0] == pytest.approx([0.2, 0.201, 0.202, 0.5, 2], abs=1e-5)
    assert [field.name for field in clouds[0].fields] == ["x", "y"]


@pytest.mark.parametrize("with_ros", [True, False])
def test_the_demo(needs, tmp_path, with_ros):
    start = ["-m", "mhe_slam_ros.demo"]
    if with_ros:
        needs("rclpy")
    else:
        hide_ros = "import sys; sys.modules['rclpy'] = None"
        start = ["-c", f"{hide_ros}; from mhe_slam_ros.demo import main; sys.exit(main())"]
    command = [sys.executable, *start, "--duration", "37", "--speed", "10", "--out", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)

    assert result.returncode == 0, result.stderr
    assert ("runs offline" in result.stdout) != with_ros
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["landmarks"]["mapped"] == 50
    assert summary["errors"]["map_bounds_broken"] == summary["errors"]["pose_bounds_broken"] == 0
    assert summary["errors"]["map_bounds_checked"] == 50
    assert summary["errors"]["pose_bounds_checked"] > 0.9 * summary["ticks"]
    assert "in 4 s with no fixes" in result.stdout and 0.1 < summary["pose_bound_max"] < 0.45
    assert (tmp_path / "report.html").is_file()
