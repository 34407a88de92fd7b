"""Which keys under `/**` are left to other nodes."""

import pytest

from mhe_slam_ros import Config
from mhe_slam_ros.io.config.shared_keys import is_for_others

OURS = list(Config().to_dict())


@pytest.mark.parametrize(
    "name", ["robot_name", "odom_frame_id", "base_frame", "model", "scan.topic", "sigma_hit"]
)
def test_another_nodes_key(name):
    assert is_for_others(name, OURS)


@pytest.mark.parametrize(
    "name", [*OURS[:3], "horizn", "anchor_file", "landmark.limit_xy", "pose.limit", "limit_xy"]
)
def test_ours_misspelt_or_misplaced(name):
    assert not is_for_others(name, OURS)
