"""The shipped examples' figures are true of an easy run, and do not warn in it."""

from pathlib import Path

import numpy as np
import pytest
from driving import assert_scored_bounds_hold

from mhe_slam_ros import Estimator
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.recording import open_recording
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.score import score

EXAMPLES = Path(__file__).resolve().parents[1] / "config" / "examples"


def quiet_run(example, log, seconds):
    """The pose bounds of a run that rejects nothing, warns of nothing and breaks no bound."""
    config = read_config(EXAMPLES / f"{example}.yaml")
    anchors = read_anchors(log / "tags.csv") if config.anchors_file else []
    measurements = list(open_recording(log, read_config(log / "config.yaml")).measurements())
    with Estimator(config, anchors) as estimator:
        replay = Replay(estimator, config)
        replay.run(each for each in measurements if each.stamp < measurements[0].stamp + seconds)
    truth, is_relative = read_truth(log), config.fuses_nothing and not anchors
    figures = score(
        replay.ticks, estimator.landmarks(), truth.trajectory, truth.landmarks, align=is_relative
    )
    assert_scored_bounds_hold(figures, replay.ticks, positions=9 * seconds, headings=9 * seconds)
    assert estimator.warnings == [] and not any(estimator.counts.values())
    return replay.ticks["bound_xy"]


@pytest.mark.long
def test_nav2_stays_below_its_warning_once_it_has_seen_a_second_wall(shared_data):
    bounds = quiet_run("nav2", shared_data / "cases" / "indoor_clean", 50)
    assert bounds[60:].max() < read_config(EXAMPLES / "nav2.yaml").warn_pose_bound == 0.5
    assert np.median(bounds) < 0.45


def test_tag_camera(shared_data):
    assert quiet_run("tag_camera", shared_data / "cases" / "indoor_clean", 15).max() < 1.5


def test_gps_imu(shared_data):
    pytest.importorskip("rosbags")
    assert np.median(quiet_run("gps_imu", shared_data / "cases" / "outdoor_clean", 30)) < 8
