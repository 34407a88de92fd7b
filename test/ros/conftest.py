"""Nodes are tested as real processes over real DDS, each test in a graph of its own."""

import importlib.util
import os
from pathlib import Path

import pytest

from mhe_slam_ros.ros.runtime.isolation import private_graph


def require(*modules):
    for module in modules:
        if importlib.util.find_spec(module) is None:
            reason = f"{module} is not installed; it comes with a sourced ROS 2"
            if os.environ.get("MHE_SLAM_REQUIRE_ROS") == "1":
                pytest.fail(reason)
            pytest.skip(reason)


@pytest.fixture(scope="session")
def needs():
    """Skips for a module that is missing; with MHE_SLAM_REQUIRE_ROS=1, fails."""
    return require


@pytest.fixture
def graph(tmp_path, monkeypatch):
    require("rclpy")
    from ros_graph import Graph

    monkeypatch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    profile = Path(__file__).with_name("quick_discovery.xml")
    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", str(profile))
    with private_graph():
        graph = Graph(tmp_path)
        try:
            yield graph
        finally:
            graph.close()


@pytest.fixture
def robot(graph):
    """Makes a `Robot`: the estimator node, and the test's end of its topics."""
    from ros_robot import Robot

    return lambda *args, **kwargs: Robot(graph, *args, **kwargs)


@pytest.fixture
def msg(graph):
    """Message types and builders. A fixture, so that test files import without ROS."""
    import ros_messages

    return ros_messages
