"""`colcon build` takes the package, and `ros2 launch` starts the nodes from that install."""

import os
import re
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


def ros2(graph, install, *arguments):
    script = 'cd "$0" && . ./local_setup.sh && exec ros2 "$@"'
    return graph.run(["sh", "-c", script, str(install), *map(str, arguments)])


def ros2_launch(graph, install, *arguments):
    return ros2(graph, install, "launch", *arguments)


def launch_file(path, *actions):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import IncludeLaunchDescription\n"
        "from launch.substitutions import LaunchConfiguration, PathJoinSubstitution\n"
        "from launch_ros.actions import Node, SetParameter\n"
        "from launch_ros.parameter_descriptions import Parameter, ParameterFile\n"
        "from launch_ros.substitutions import FindPackageShare\n"
        "def generate_launch_description():\n"
        f"    return LaunchDescription([{', '.join(actions)}])\n"
    )
    return path


def ours(executable, more=""):
    return f"Node(package='mhe_slam_ros', executable='mhe_slam_{executable}', {more})"


def process_ids(process, executable):
    found = re.findall(rf"{executable}-\d+\]: process started with pid \[(\d+)\]", process.log)
    return list(map(int, found))


def parameter(graph, name, node="/mhe_slam"):
    from rcl_interfaces.srv import GetParameters

    return graph.call(f"{node}/get_parameters", GetParameters, names=[name]).values[0]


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


@pytest.mark.parametrize(
    ("arguments", "least", "most"), [([], 0.1, 0.45), (["outage:=none"], 0, 0.1)]
)
def test_sim_launch_shows_an_outage(launch, graph, msg, tmp_path, arguments, least, most):
    # At this speed, best effort loses seconds of the run whenever the estimator is kept waiting.
    topics = ("odom", "pose", "observations")
    lines = [f"qos_overrides./{topic}.subscription.reliability: reliable\n" for topic in topics]
    (tmp_path / "reliable.yaml").write_text("".join(lines))
    playback = ["speed:=10", "duration:=36", f"params_file:={tmp_path / 'reliable.yaml'}"]
    bounds = graph.listen(msg.Vector3Stamped, "/mhe_slam/pose_bound")
    process = launch("sim.launch.py", *playback, *arguments)
    graph.wait_for(
        lambda: bounds and msg.seconds(bounds[-1]) > msg.seconds(bounds[0]) + 34.5, "a lap"
    )
    assert least < max(bound.vector.x for bound in bounds) < most
    assert ("the fixes will stop at 33 s" in process.log) != bool(arguments)


def test_slam_launch_reads_the_parameter_file(launch, graph, msg):
    diagnostics = graph.listen(msg.DiagnosticArray, "/diagnostics")
    example = ROOT / "config" / "examples" / "gps_imu.yaml"
    os.environ["HOME"] = str(graph.folder)  # the example saves its map there
    launch("slam.launch.py", f"params_file:={example}", "namespace:=r1", "use_sim_time:=true")
    inputs = graph.wait_for(lambda: diagnostics, "the node")[-1].status[0]
    assert "'/r1/gps/fix'" in inputs.message and "waiting for /clock" in inputs.message


def test_parameters_from_a_launch_file_of_ones_own(install, graph, tmp_path):
    values = "{'initial_pose': [1.0, 2.0, 3.0], 'compile': False}, Parameter('map_frame', 'site')"
    own = launch_file(
        tmp_path / "own.launch.py",
        "SetParameter('robot_name', 'r2d2')",
        ours("estimator", f"name='slam', namespace='r1', parameters=[{values}]"),
    )
    ros2_launch(graph, install, own)
    assert list(parameter(graph, "initial_pose", "/r1/slam").double_array_value) == [1.0, 2.0, 3.0]
    assert parameter(graph, "map_frame", "/r1/slam").string_value == "site"


@pytest.mark.parametrize("named_by", ["a path", "its package", "an argument", "nothing"])
def test_a_copied_parameter_file_keeps_its_anchors(install, graph, tmp_path, monkeypatch, named_by):
    share = tmp_path / "prefix" / "share" / "bringup"
    index = share.parent / "ament_index" / "resource_index" / "packages"
    elsewhere = named_by in ("an argument", "nothing")
    config, decoy = (tmp_path / "site" if elsewhere else share / "config"), share / "old"
    for folder, horizon in ((config, 12), (decoy, 13)):
        folder.mkdir(parents=True)
        (folder / "tags.csv").write_text("id,x,y\n1,2,3\n")
        (folder / "robot.yaml").write_text(
            "/**:\n  ros__parameters:\n    anchors_file: tags.csv\n    compile: false\n"
            f"    horizon: {horizon}\n    map_frame: $(env SITE)\n"
        )
    index.mkdir(parents=True)
    (index / "bringup").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(share.parents[1]), prepend=os.pathsep)
    monkeypatch.setenv("SITE", "yard")
    file = f"LaunchConfiguration('params_file', default='{config}/robot.yaml')"
    node = ours("estimator", f"parameters=[ParameterFile({file}, allow_substs=True)]")
    own = launch_file(share / "launch" / "robot.launch.py", node)
    words = ["bringup", own.name] if named_by == "its package" else [own]
    words += [f"params_file:={config}/robot.yaml"] if named_by == "an argument" else []
    process = ros2_launch(graph, install, *words)

    if named_by == "nothing":
        process.wait()
        assert "tags.csv: not found" in process.log and "find-pkg-share" in process.log
    else:
        assert parameter(graph, "anchors_file").string_value == str(config / "tags.csv")
        assert parameter(graph, "map_frame").string_value == "yard"


@pytest.mark.parametrize("respawn", [False, True])
def test_the_bringup_outlives_the_estimator(install, graph, msg, tmp_path, respawn):
    odometry = graph.listen(msg.Odometry, "/odom")
    poses = graph.listen(msg.PoseWithCovarianceStamped, "/mhe_slam/pose")
    slam = "PathJoinSubstitution([FindPackageShare('mhe_slam_ros'), 'launch', 'slam.launch.py'])"
    include = f"IncludeLaunchDescription({slam}, launch_arguments=[('respawn', '{respawn}')])"
    own = launch_file(tmp_path / "bringup.launch.py", ours("simulator"), include)
    process = ros2_launch(graph, install, own)
    graph.wait_for(lambda: poses, "a pose")
    os.kill(process_ids(process, "estimator")[0], signal.SIGKILL)
    graph.wait_for(lambda: "process has died" in process.log, "the death")

    odometry.clear()
    graph.wait_for(lambda: len(odometry) > 30, "the other node")
    if respawn:
        poses.clear()
        graph.wait_for(lambda: poses, "a pose from the new estimator")
    assert len(process_ids(process, "estimator")) == 1 + respawn
    assert process.popen.poll() is None


@pytest.mark.parametrize("arguments", [[], ["namespaced_tf:=true"]])
def test_a_namespace_with_its_own_tf(launch, needs, graph, msg, arguments):
    needs("tf2_ros")
    from ros_tf import TfUser

    own, shared = TfUser(graph, "/r1"), TfUser(graph)
    truths = graph.listen(msg.PoseStamped, "/r1/ground_truth/pose")
    remapped = ["-r", "__ns:=/r1", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
    graph.start("simulator", {"mount": [0.3, 0.0, 0.5]}, remapped)
    clouds = graph.listen(msg.PointCloud2, "/r1/mhe_slam/landmarks", latched=True)
    launch("slam.launch.py", "namespace:=r1", *arguments)
    graph.wait_for(lambda: clouds and clouds[-1].width, "landmarks, by the mount on /r1/tf_static")
    graph.wait_for(lambda: len(own.map_to_odom) > 10, "map to odom on /r1/tf")
    truth = truths[-1]
    assert own.pose_at(msg.seconds(truth))[:2] == pytest.approx(
        msg.planar(truth.pose)[:2], abs=0.15
    )
    assert shared.map_to_odom == []


def test_sim_launch_ends_when_the_simulator_dies(launch, graph, msg):
    poses = graph.listen(msg.PoseWithCovarianceStamped, "/mhe_slam/pose")
    process = launch("sim.launch.py")
    graph.wait_for(lambda: poses, "a pose")
    os.kill(process_ids(process, "simulator")[0], signal.SIGKILL)
    assert process.wait() == 1
    assert "mhe_slam_simulator has died" in process.log
    assert process.log.count("process has finished cleanly") == 1


def test_ros2_param_and_ros2_lifecycle(install, needs, graph, tmp_path):
    needs("ros2param", "ros2lifecycle")
    node = graph.start("estimator", {"managed": True, "pose.sigma_xy": 0.02})
    parameter(graph, "managed")

    def command(noun, verb, *words):
        # The command looks for the node for a fixed time, which a busy machine can overrun.
        for seconds in ("2", "10"):
            finding = ["--no-daemon", "--spin-time", seconds, "/mhe_slam"]
            process = ros2(graph, install, noun, verb, *finding, *words)
            if process.wait() == 0 or "Node not found" not in process.log:
                break
            graph.processes.remove(process)  # or it would count as a crash
        assert process.wait() == 0, process.log
        return process.log

    described = command("param", "describe", "pose.limit_xy", "warn_pose_bound", "initial_pose")
    assert re.findall("Type: (.*)", described) == ["double", "double", "double array"]
    assert "successful" in command("param", "set", "warn_pose_bound", "0.5")
    assert "successful" in command("lifecycle", "set", "configure")
    (tmp_path / "dump.yaml").write_text(command("param", "dump"))
    assert node.stop() == 0

    graph.start("estimator", arguments=["--params-file", tmp_path / "dump.yaml"])
    # First, because it waits for the node to start, and the command does not.
    assert parameter(graph, "warn_pose_bound").double_value == 0.5
    assert "0.1" in command("param", "get", "pose.limit_xy")


def test_slam_launch_names_a_missing_file(launch):
    process = launch("slam.launch.py", "params_file:=missing.yaml")
    process.wait()
    assert "error: missing.yaml" in process.log and "exit code 2" in process.log
