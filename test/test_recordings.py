"""The default scheme on real robots' logs, through the command line."""

import json

import numpy as np
import pytest
from driving import assert_scored_bounds_hold

from mhe_slam_ros.cli import main

BEARING, ANCHORS = ["landmarks.model=bearing"], ["pose.fuse=none", "anchors_file=six_anchors.csv"]


# The limits on errors are set against iSAM2's; docs/performance.md has both.
@pytest.mark.parametrize(
    ("log", "changes", "mapped", "most"),
    [
        ("woods", [], 17, {"map_rmse": 0.018, "map_bound_median": 0.3}),
        ("woods", ANCHORS, 11, {"pose_rmse": 0.042, "pose_bound_median": 1.0}),
        ("mrclam6_robot2", [], 14, {"map_rmse": 1.25 * 0.065, "pose_rmse": 1.2 * 0.013}),
        ("mrclam6_robot2", BEARING, 14, {"map_rmse": 1.5 * 0.031}),
        ("mrclam7_robot3", [], 14, {"map_rmse": 1.25 * 0.040, "pose_rmse": 1.2 * 0.014}),
        ("mrclam7_robot3", BEARING, 14, {"map_rmse": 1.5 * 0.038}),
        ("plaza2", [], 4, {"map_rmse": 0.15}),
    ],
)
@pytest.mark.long
def test_a_recording(shared_data, tmp_path, log, changes, mapped, most):
    sets = [word for change in changes for word in ("--set", change)]
    assert main(["run", str(shared_data / log), "--out", str(tmp_path), "--no-report", *sets]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    figures = summary | summary["errors"]
    ticks, landmarks = (
        np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True)
        for name in ("trajectory", "landmarks")
    )
    assert summary["landmarks"]["mapped"] >= mapped and summary["warnings"] == []
    assert_scored_bounds_hold(
        figures, ticks, positions=0.95 * len(ticks), headings=0.9 * len(ticks)
    )
    assert figures["landmarks_scored"] >= mapped
    assert np.isfinite(landmarks["bound"]).sum() - summary["landmarks"]["anchor"] >= mapped
    assert {name: figures[name] for name in most if not figures[name] <= most[name]} == {}
