"""`colcon build` takes the package, and `ros2 launch` starts the nodes from that install."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def install(needs, tmp_path_factory):
    needs("launch_ros", "ros2launch", "colcon_ros")
    workspace = tmp_path_factory.mktemp("workspace")
    ignored = shutil.ignore_patterns(".*", "build", "install", "log", "out", "*.egg-info")
    shutil.copytree(ROOT, workspace / "src" / "mhe_slam_ros", ignore=ignored)
    built = subprocess.run(["colcon", "build"], cwd=workspace, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    return workspace / "install"


def ros2_launch(graph, install, *arguments):
    script = 'cd "$0" && . ./local_setup.sh && exec ros2 launch "$@"'
    return graph.run(["sh", "-c", script, str(install), *arguments])


@pytest.fixture
def launch(install, graph):
    return lambda *arguments: ros2_launch(graph, install, "mhe_slam_ros", *arguments)


def test_sim_launch_maps_and_ends_cleanly(launch, graph, msg):
    clouds = graph.listen(msg.PointCloud2, "/mhe_slam/landmarks", latched=True)
    bounds = graph.listen(msg.Vector3Stamped, "/mhe_slam/pose_bound")
    world = ["fixes:=none", "anchors:=25", "model:=range_bearing", "mount:=[0.1, 0, 0]"]
    process = launch("sim.launch.py", "scenario:=corridor", "speed:=4", *world)
    graph.wait_for(lambda: clouds and clouds[-1].width >= 4 and bounds, "a map")
    assert abs(abs(msg.points(clouds[-1])["y"]) - 1.5).max() < 0.2
    assert bounds[-1].vector.x < 1.0

    os.killpg(process.popen.pid, signal.SIGINT)  # as a terminal does
    assert process.wait() == 0
    assert process.log.count("process has finished cleanly") == 2


def test_slam_launch_reads_the_parameter_file(launch, graph, msg):
    diagnostics = graph.listen(msg.DiagnosticArray, "/diagnostics")
    example = ROOT / "config" / "examples" / "gps_imu.yaml"
    os.environ["HOME"] = str(graph.folder)  # the example saves its map there
    launch("slam.launch.py", f"params_file:={example}", "namespace:=r1", "use_sim_time:=true")
    inputs = graph.wait_for(lambda: diagnostics, "the node")[-1].status[0]
    assert "'/r1/gps/fix'" in inputs.message and "waiting for /clock" in inputs.message


def test_parameters_from_a_launch_file_of_ones_own(install, graph, tmp_path):
    from rcl_interfaces.srv import GetParameters

    (tmp_path / "own.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch_ros.actions import Node\n"
        "def generate_launch_description():\n"
        "    return LaunchDescription([Node(\n"
        "        package='mhe_slam_ros', executable='mhe_slam_estimator', name='slam',\n"
        "        namespace='r1', parameters=[{'initial_pose': [1.0, 2.0, 3.0], 'compile': False}]\n"
        "    )])\n"
    )
    ros2_launch(graph, install, str(tmp_path / "own.launch.py"))
    [pose] = graph.call("/r1/slam/get_parameters", GetParameters, names=["initial_pose"]).values
    assert list(pose.double_array_value) == [1.0, 2.0, 3.0]


def test_slam_launch_names_a_missing_file(launch):
    process = launch("slam.launch.py", "params_file:=missing.yaml")
    process.wait()
    assert "error: missing.yaml" in process.log and "exit code 2" in process.log
