"""A program written against release 0.1.0 keeps working.

Names may be added to the product. No name or value may be taken from this file, or changed in it.
"""

import dataclasses
import importlib.util
import inspect
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import mhe_slam_ros
from mhe_slam_ros import Anchor, Config, Estimate, Estimator, InputError, Landmarks
from mhe_slam_ros.cli import main
from mhe_slam_ros.ros.runtime.children import running
from mhe_slam_ros.ros.runtime.isolation import private_graph

ROOT = Path(__file__).resolve().parents[1]


def words(text):
    return text.split()


def missing(released, present):
    return sorted(set(released) - set(present))


# The Python API

SIGNATURES = {
    "Anchor": lambda id, x, y, bound=0.0: 0,
    "Estimator": lambda config=None, anchors=(), saved=None, *, background_compile=False: 0,
    "Estimator.add": lambda self, measurement: 0,
    "Estimator.add_odometry": lambda self, stamp, x, y, theta: 0,
    "Estimator.add_velocity": lambda self, stamp, v, omega: 0,
    "Estimator.add_fix": lambda self, stamp, x=None, y=None, theta=None: 0,
    "Estimator.add_observation": (
        lambda self, stamp, id, *, bearing=None, range=None, x=None, y=None: 0
    ),
    "Estimator.step": lambda self, stamp: 0,
    "Estimator.flush": lambda self: 0,
    "Estimator.landmarks": lambda self, ids=None: 0,
    "Estimator.export_map": lambda self: 0,
    "Estimator.reset_pose": lambda self, pose=None: 0,
    "Estimator.close": lambda self: 0,
    "Config.from_dict": lambda values: 0,
    "Config.to_dict": lambda self: 0,
    "Config.updated": lambda self, values: 0,
    "Config.limit": lambda self, name: 0,
}
ESTIMATE_FIELDS = words(
    "stamp x y theta covariance bound_xy bound_theta theory_bound status map_T_odom in_view "
    "informative"
)
LANDMARKS_FIELDS = words(
    "ids status positions covariances bounds theory_bounds sightings rejected informativity "
    "enclosures"
)
COUNTS = words(
    "dropped_late dropped_repeated dropped_out_of_range dropped_pose_unknown rejected_fixes "
    "rejected_observations pose_conflicts landmark_conflicts landmarks_replaced odometry_jumps "
    "failed_solves"
)


def test_the_exported_names():
    names = words("Anchor Config Estimate Estimator InputError Landmarks")
    assert missing(names, mhe_slam_ros.__all__) == []
    assert issubclass(InputError, ValueError)
    assert isinstance(mhe_slam_ros.__version__, str)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_that_was_valid_still_is(name):
    owner, _, method = name.partition(".")
    target = getattr(mhe_slam_ros, owner)
    now = inspect.signature(getattr(target, method) if method else target)
    released = inspect.signature(SIGNATURES[name]).parameters.values()
    for index, then in enumerate(released):
        argument = now.parameters[then.name]
        assert argument.kind in (then.kind, then.POSITIONAL_OR_KEYWORD), then.name
        assert then.kind == then.KEYWORD_ONLY or list(now.parameters)[index] == then.name
        assert then.default is then.empty or argument.default == then.default, then.name
    # This raises if a new argument is required.
    now.bind(**{then.name: None for then in released if then.default is then.empty})


@pytest.mark.parametrize(
    ("kind", "names"), [(Estimate, ESTIMATE_FIELDS), (Landmarks, LANDMARKS_FIELDS)]
)
def test_results_have_their_fields_in_order(kind, names):
    built = kind(*names)
    assert [getattr(built, name) for name in names] == names
    assert list(dataclasses.asdict(built))[: len(names)] == names


@pytest.mark.parametrize(
    ("settings", "more_counts"),
    [
        ({}, ""),
        ({"scheme": "decoupled"}, ""),
        ({"scheme": "coupled"}, "dropped_map_full relocations"),
        ({"tuning": "paper"}, "infeasible_solves rejected_updates"),
    ],
    ids=str,
)
def test_a_program_that_uses_all_of_the_estimator(settings, more_counts):
    config = Config.from_dict({"landmarks.model": "position", "compile": False, **settings})
    with Estimator(config, [Anchor(7, 3.0, -1.0, 0.01)]) as estimator:
        assert (estimator.next_tick, estimator.step(0.0)) == (None, None)
        version = estimator.map_version
        for tick in range(20):
            t = x = tick / 10
            estimator.add_velocity(t, 1.0, 0.0)
            estimator.add_fix(t, x, 0.0, 0.0)
            estimator.add_observation(t, "door", x=2.0 - x, y=1.0)
            estimator.add_observation(t, 7, x=3.0 - x, y=-1.0)
            pose = estimator.step(t)
        estimator.flush()
    assert estimator.config.landmarks.model == "position"
    assert estimator.next_tick == pytest.approx(2.0) and estimator.map_version != version
    assert isinstance(estimator.counts, dict) and isinstance(estimator.warnings, list)
    assert missing(COUNTS + words(more_counts), estimator.counts) == []

    assert isinstance(pose, Estimate) and pose.covariance.shape == (3, 3)
    assert (pose.stamp, pose.x, pose.y, pose.theta) == pytest.approx((1.9, 1.9, 0, 0), abs=1e-3)
    assert tuple(pose.map_T_odom) == pytest.approx((0, 0, 0), abs=1e-3)
    assert (pose.status, set(pose.in_view)) == ("bounded", {"door", 7})
    assert 0 < pose.bound_xy < 1 and 0 < pose.bound_theta < 1 and pose.theory_bound > 0

    found = estimator.landmarks()
    assert isinstance(found, Landmarks) and len(found) == 2
    assert (found.ids, found.status.tolist()) == ([7, "door"], ["anchor", "mapped"])
    assert found.positions == pytest.approx(np.array([(3, -1), (2, 1)]), abs=0.01)
    assert (found.sightings.tolist(), found.rejected.tolist()) == ([20, 20], [0, 0])
    assert found.covariances.shape == (2, 2, 2) and found.enclosures.shape[::3] == (2, 2)
    assert found.bounds.shape == found.theory_bounds.shape == found.informativity.shape == (2,)
    assert estimator.landmarks(["door", "unknown"]).ids == ["door"]

    saved = estimator.export_map()
    assert (saved.model, saved.ids) == ("position", [7, "door"])
    with Estimator(config, saved=saved) as again:
        assert again.landmarks().positions == pytest.approx(found.positions)
        again.reset_pose((1.0, 2.0, 0.5))
        again.add_odometry(0.0, 0.0, 0.0, 0.0)
        assert again.step(0.0).y == pytest.approx(2.0)


# Parameters

MAY_CHANGE = object()
# The default, and another value that the release took.
PARAMETERS = {
    "scheme": (MAY_CHANGE, "coupled"),
    "tuning": ("accurate", "paper"),
    "solver": ("gauss_newton", "ipopt"),
    "noise_constraints": (False, True),
    "frequency": (10.0, 1000.0),
    "horizon": (20, 200),
    "workers": (0, 256),
    "compile": (True, False),
    "initial_pose": (None, (1.0, 2.0, 3.0)),
    "anchors_file": (None, "anchors.csv"),
    "map_file": (None, "hall.map"),
    "sensor_timeout": (1.0, 3.0),
    "workspace": (None, (-1.0, 9.0, -2.0, 8.0)),
    "odometry.topic": ("odom", "/wheels/odom"),
    "odometry.sigma_xy": (0.05, 0.11),
    "odometry.sigma_theta": (0.05, 0.12),
    "odometry.limit_xy": (None, 0.51),
    "odometry.limit_theta": (None, 0.52),
    "odometry.max_speed": (50.0, 2.0),
    "pose.topic": ("pose", "gps/fix"),
    "pose.datum": (None, (47.4, 8.5, 450.0)),
    "pose.fuse": ("full", "position"),
    "pose.sigma_xy": (0.05, 0.13),
    "pose.sigma_theta": (0.05, 0.14),
    "pose.limit_xy": (None, 0.53),
    "pose.limit_theta": (None, 0.54),
    "pose.mount": (None, (0.1, 0.2, 0.3)),
    "pose.patience": (1.0, 0.0),
    "heading.topic": (None, "imu/data"),
    "heading.mount_rpy": (None, (1.5, 0.0, 3.0)),
    "heading.offset": (0.0, -1.571),
    "landmarks.model": ("bearing", "range_bearing"),
    "landmarks.sigma_bearing": (0.02, 0.15),
    "landmarks.sigma_range": (0.05, 0.16),
    "landmarks.sigma_xy": (0.05, 0.17),
    "landmarks.limit_bearing": (None, 0.55),
    "landmarks.limit_range": (None, 0.56),
    "landmarks.limit_xy": (None, 0.57),
    "landmarks.min_range": (0.1, 0.0),
    "landmarks.max_range": (100.0, 5.0),
    "landmarks.mount": (None, (0.4, 0.5, 0.6)),
    "landmarks.horizon": (20, 200),
    "landmarks.lag": (5, 0),
    "landmarks.outliers": (1, 3),
    "landmarks.topic": ("observations", "/tf"),
    "landmarks.fields.list": (None, "markers"),
    "landmarks.fields.id": (None, "marker_id"),
    "landmarks.fields.position": (None, "pose.position"),
    "landmarks.fields.bearing": (None, "angle"),
    "landmarks.fields.range": (None, "distance"),
    "landmarks.frames": (None, "tag*,dock"),
    "landmarks.axes": ("auto", "optical"),
    "landmarks.tilt": (0.0, 0.3),
    "coupled.sigma_turn": (0.05, 0.0),
    "paper.pose.discount": (0.99, 0.9),
    "paper.pose.prior_weight": (0.001, 0.002),
    "paper.pose.noise_weight": (1.0, 2.0),
    "paper.pose.output_weight": (1.0, 3.0),
    "paper.landmarks.discount": (0.99, 0.8),
    "paper.landmarks.prior_weight": (0.01, 0.02),
    "paper.landmarks.noise_weight": (1.0, 4.0),
    "paper.landmarks.output_weight": (0.1, 5.0),
    "paper.initial_landmark": (None, (1.0, 2.0)),
    "paper.project_prior": (True, False),
    "map_frame": ("map", "world"),
    "odom_frame": ("odom", "wheels"),
    "base_link_frame": ("base_link", "base_footprint"),
    "publish_tf": (True, False),
    "transform_timeout": (0.5, 0.0),
    "transform_time_offset": (MAY_CHANGE, 0.0),
    "warn_pose_bound": (None, 0.5),
    "diagnostics_period": (1.0, 0.05),
    "map_save_period": (5.0, 0.01),
    "path_length": (2000, 100_000),
}
CHOICES = {
    "scheme": "decoupled coupled",
    "tuning": "accurate paper",
    "pose.fuse": "full position heading none",
    "landmarks.model": "bearing range_bearing position range",
    "landmarks.axes": "auto optical body",
}


def assert_has_values(config, values):
    """Both by name and as attributes."""
    by_name = config.to_dict()
    for name, value in values.items():
        attribute = config
        for part in name.split("."):
            attribute = getattr(attribute, part)
        assert by_name[name] == attribute == value, name


def test_every_parameter_keeps_its_default():
    defaults = {name: then for name, (then, _) in PARAMETERS.items() if then is not MAY_CHANGE}
    assert_has_values(Config(), defaults)


def test_every_parameter_takes_a_value_that_it_took():
    values = {name: value for name, (_, value) in PARAMETERS.items()}
    assert_has_values(Config.from_dict(values), values)
    assert_has_values(Config().updated(values), values)
    assert_has_values(Config.from_dict(Config.from_dict(values).to_dict()), values)
    assert_has_values(Config.from_dict({"pose": {"sigma_xy": 2}}), {"pose.sigma_xy": 2.0})
    assert_has_values(Config(horizon=5, tuning="paper"), {"horizon": 5, "tuning": "paper"})
    for name, choices in CHOICES.items():
        for choice in words(choices):
            assert_has_values(Config.from_dict({name: choice}), {name: choice})


def test_a_limit_left_out_is_five_sigma():
    config = Config.from_dict({"frequency": 4, "odometry.sigma_xy": 0.1, "pose.sigma_xy": 0.2})
    assert config.limit("pose.limit_xy") == pytest.approx(1.0)
    assert config.limit("odometry.limit_xy") / 4 == pytest.approx(5 * 0.1 * np.sqrt(1 / 4))


# Commands, and what they write

SIMULATE_FLAGS = [
    "circle --seed 1 --duration 1 --noise edge --noise-scale 2 --model position --mount 0.1 0 0 "
    "--fixes position --fix-period 0.2 --fix-mount 0 0.1 0 --anchors 2 --outage 0.2 0.2 "
    "--misread-ids 0.1 --phantoms 0.1 --fix-jump 0.5 0.1 1 1 --wheel-slip 0.5 0.1 1 "
    "--moved-landmark 0.5 1 1 1 --carried 0.5 1 1 1 --initial-pose-error 1 1 1",
    "corridor --laps 0.02 --noise one_sided --model range --fixes heading --no-initial-pose",
    "field --duration 0.2 --noise none --model bearing --fixes none",
]
COLUMNS = {
    "log/odometry.csv": "t,x,y,theta",
    "log/pose.csv": "t,x,y,theta",
    "log/observations.csv": "t,id,bearing,range",
    "log/truth_trajectory.csv": "t,x,y,theta",
    "log/truth_landmarks.csv": "id,x,y",
    "out/trajectory.csv": "t,x,y,theta,bound_xy,bound_theta,theory_bound,var_x,cov_xy,var_y,"
    "var_theta",
    "out/landmarks.csv": "id,x,y,bound,theory_bound,var_x,cov_xy,var_y,sightings,informativity,"
    "status",
}
SUMMARY = words(
    "version input ticks duration tick_ms_mean tick_ms_p99 tick_ms_max pose_bound_median "
    "heading_bound_median pose_theory_bound_median map_bound_median map_theory_bound_median "
    "warnings"
)
SUMMARY_SECTIONS = {
    "pose_status": words("bounded unbounded locating conflict"),
    "landmarks": words("mapped anchor waiting conflict"),
    "counts": [*COUNTS, "dropped_cut_rows", "dropped_after_odometry"],
    "errors": words(
        "ticks_scored pose_rmse pose_error_max heading_rmse pose_bounds_broken "
        "heading_bounds_broken pose_theory_bounds_broken landmarks_true landmarks_scored "
        "landmarks_without_truth map_rmse map_error_max map_bounds_broken "
        "map_theory_bounds_broken rigid_fit"
    ),
    "reference": words("landmarks_scored map_rmse map_error_max rigid_fit"),
    "config": PARAMETERS,
}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Gives the exit status of a line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: main(words(line))


def assert_begins_with_columns(file, columns):
    header = Path(file).read_text().splitlines()[0]
    assert f"{header},".startswith(f"{columns},"), file


@pytest.mark.parametrize("flags", SIMULATE_FLAGS, ids=lambda flags: words(flags)[0])
def test_the_flags_of_simulate(command, flags):
    assert command(f"simulate {flags} --out log") == 0
    assert_begins_with_columns("log/odometry.csv", COLUMNS["log/odometry.csv"])


def test_the_flags_and_files_of_calibrate_and_run(command, capsys):
    assert command("simulate circle --duration 5 --model range_bearing --out log") == 0
    Path("log/reference_landmarks.csv").write_text(Path("log/truth_landmarks.csv").read_text())
    Path("msgs").mkdir()
    capsys.readouterr()
    flags = "--config log/config.yaml --set compile=false --set horizon=7 --msg-dir msgs"
    assert command(f"calibrate log {flags} --ignore-truth") == 0
    Path("measured.yaml").write_text(capsys.readouterr().out)
    assert command(f"run log {flags} --out bare --no-report") == 0
    assert command("run log --config measured.yaml --out out") == 0
    assert command("run absent --out out") == 2

    assert [Path(out, "report.html").exists() for out in ("bare", "out")] == [False, True]
    for file, columns in COLUMNS.items():
        assert_begins_with_columns(file, columns)
    assert np.loadtxt("out/trajectory.tum").shape == (50, 8)
    summary = json.loads(Path("out/summary.json").read_text())
    assert missing(SUMMARY, summary) == [] and summary["config"]["horizon"] == 7
    for section, names in SUMMARY_SECTIONS.items():
        assert missing(names, summary[section]) == []


def test_the_flags_and_files_of_experiment(command):
    flags = "--seeds 1 --first-seed 3 --scenario corridor --duration 1 --jobs 1 --set horizon=3"
    assert command(f"experiment {flags} --out out") == 0
    files = words("tables.md runs.csv paper-layouts.png paper-errors.png paper-bounds.png")
    assert missing(files, os.listdir("out")) == []
    assert_begins_with_columns(
        "out/runs.csv",
        "scenario,variant,seed,mapped,pose_rmse,map_rmse,pose_bound_median,"
        "pose_theory_bound_median,map_bound_median,map_theory_bound_median,bounds_broken,"
        "theory_bounds_broken,tick_ms,pose_ms,updates_per_tick",
    )


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("mhe_slam_ros --version", "mhe-slam"),
        ("mhe_slam_ros.demo --help", "--scenario --seed --duration --speed --out"),
    ],
)
def test_the_modules_that_run(arguments, printed):
    out = subprocess.check_output([sys.executable, "-m", *words(arguments)], cwd=ROOT, text=True)
    assert missing(words(printed), words(out)) == []


def test_the_executables_and_the_installed_files():
    scripts = re.findall(r'"([\w-]+) = mhe_slam_ros\.', (ROOT / "setup.py").read_text())
    assert missing(words("mhe-slam mhe_slam_estimator mhe_slam_simulator"), scripts) == []
    files = words(
        "launch/slam.launch.py launch/sim.launch.py config/mhe_slam.yaml config/paper.yaml "
        "config/mhe_slam.rviz config/examples/gps_imu.yaml config/examples/nav2.yaml "
        "config/examples/tag_camera.yaml config/examples/tags.csv"
    )
    assert [file for file in files if not (ROOT / file).is_file()] == []


# The nodes


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("slam", "params_file use_sim_time namespace rviz"),
        ("sim", "scenario rviz scheme tuning params_file speed observation_delay"),
    ],
)
def test_the_launch_files_name_their_arguments(file, arguments):
    """By their text, since `launch` is not among the wheels. ros/test_launch.py runs them."""
    quoted = re.findall(r'"(\w+)"', (ROOT / "launch" / f"{file}.launch.py").read_text())
    assert missing(words(arguments), quoted) == []


ENDPOINTS = {
    ("mhe_slam", "subscriber"): {
        "/odom": "nav_msgs/msg/Odometry",
        "/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
        "/observations": "sensor_msgs/msg/PointCloud2",
        "/initialpose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    },
    ("mhe_slam", "publisher"): {
        "/mhe_slam/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
        "/mhe_slam/pose_bound": "geometry_msgs/msg/Vector3Stamped",
        "/mhe_slam/statistics": "diagnostic_msgs/msg/DiagnosticArray",
        "/mhe_slam/path": "nav_msgs/msg/Path",
        "/mhe_slam/landmarks": "sensor_msgs/msg/PointCloud2",
        "/mhe_slam/markers": "visualization_msgs/msg/MarkerArray",
        "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    },
    ("mhe_slam", "service"): {
        "/mhe_slam/save_map": "std_srvs/srv/Trigger",
        "/mhe_slam/reset": "std_srvs/srv/Trigger",
    },
    ("mhe_slam_simulator", "publisher"): {
        "/odom": "nav_msgs/msg/Odometry",
        "/pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
        "/observations": "sensor_msgs/msg/PointCloud2",
        "/ground_truth/pose": "geometry_msgs/msg/PoseStamped",
        "/ground_truth/path": "nav_msgs/msg/Path",
        "/ground_truth/landmarks": "sensor_msgs/msg/PointCloud2",
        "/clock": "rosgraph_msgs/msg/Clock",
    },
}
SIMULATOR_PARAMETERS = {
    "scenario": "corridor",
    "seed": 1,
    "speed": 0.5,
    "observation_delay": 0.1,
    "publish_clock": True,
    "wait_for_estimator": True,
}
PATIENCE = 90.0  # only a failing test waits this long


@pytest.fixture
def onlooker(tmp_path, monkeypatch):
    """A node in a graph of the test's own."""
    if importlib.util.find_spec("rclpy") is None:
        is_required = os.environ.get("MHE_SLAM_REQUIRE_ROS") == "1"
        (pytest.fail if is_required else pytest.skip)("rclpy is not installed")
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    with private_graph():
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node("onlooker", context=context)
        yield node
        node.destroy_node()
        rclpy.shutdown(context=context)


def absent_endpoints(onlooker):
    absent = []
    for (node, role), released in ENDPOINTS.items():
        list_them = getattr(onlooker, f"get_{role}_names_and_types_by_node")
        present = dict(list_them(node, "/")) if node in onlooker.get_node_names() else {}
        absent += [(node, role, name) for name in released if present.get(name) != [released[name]]]
    return absent


def test_the_nodes_have_their_topics_and_services(onlooker):
    with (
        running("estimator", {"compile": False}) as estimator,
        running("simulator", SIMULATOR_PARAMETERS) as simulator,
    ):
        deadline = time.monotonic() + PATIENCE
        while (absent := absent_endpoints(onlooker)) and time.monotonic() < deadline:
            assert (estimator.poll(), simulator.poll()) == (None, None)
            time.sleep(0.1)
    assert absent == []
