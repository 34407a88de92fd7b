"""The files in config/ say what they claim to. Needs no ROS."""

import re
from pathlib import Path

import pytest
import yaml

from mhe_slam_ros import Config
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.maps.anchors import read_anchors

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config"


def test_the_commented_file_holds_the_defaults():
    assert read_config(CONFIG / "mhe_slam.yaml") == Config()


def test_its_lines_can_be_commented_in(tmp_path):
    text = re.sub(r"(?m)^( +)# ", r"\1", (CONFIG / "mhe_slam.yaml").read_text())
    (tmp_path / "all.yaml").write_text(text)
    config = read_config(tmp_path / "all.yaml")
    assert config.heading.topic and config.landmarks.fields.id and config.warn_pose_bound


@pytest.mark.parametrize("name", ["tag_camera", "gps_imu", "nav2"])
def test_the_examples_load(name):
    config = read_config(CONFIG / "examples" / f"{name}.yaml")
    assert config != Config() and config.is_auto
    assert config.anchors_file is None or len(read_anchors(config.anchors_file)) == 3


def test_rviz_shows_documented_topics():
    layout = yaml.safe_load((CONFIG / "mhe_slam.rviz").read_text())["Visualization Manager"]
    topics = {each["Topic"]["Value"] for each in layout["Displays"] if "Topic" in each}
    documented = re.findall(r"`([~\w/]+)`", (ROOT / "docs" / "topics.md").read_text())
    assert len(topics) == 7
    assert topics <= {name.replace("~", "mhe_slam") for name in documented}


def test_the_manuals_rosdep_command_may_install_pip_keys():
    """From Python 3.11 on, rosdep refuses them without this variable."""
    commands = re.findall(r"(?m)^.*rosdep install .*$", (ROOT / "docs/your-robot.md").read_text())
    assert commands and all(each.startswith("PIP_BREAK_SYSTEM_PACKAGES=1 ") for each in commands)
