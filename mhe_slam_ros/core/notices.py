"""What the estimator counts, and what it warns of."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernels.compiler import Build
from mhe_slam_ros.core.window import Node

COUNTS = (
    "dropped_late",  # stamped before the window
    "dropped_repeated",
    "dropped_out_of_range",  # beyond min_range or max_range
    "dropped_pose_unknown",  # sightings made while the pose was in doubt
    "rejected_fixes",
    "rejected_observations",
    "pose_conflicts",
    "landmark_conflicts",
    "landmarks_replaced",  # estimates that their own sightings outvoted
    "odometry_jumps",
    "failed_solves",
)
_SECONDS_TO_FIRST_FIX = 10.0
_WORRYING_SURPRISE = 0.3
_SURPRISE_MEMORY = 100  # measurements


class Notices:
    """Appends each warning once."""

    def __init__(
        self, config: Config, warnings: list[str], builds: list[Build], has_anchors: bool
    ) -> None:
        self._config = config
        self._warnings = warnings
        self._builds = builds
        self._awaits_position = config.scheme == "decoupled" and not has_anchors
        self._workspace = config.workspace
        self._has_said_heading = False
        self._surprise = 0.0  # the share of recent fixes and anchor sightings
        self._check_builds()
        if config.pose.fuse in ("none", "heading") and not has_anchors:
            self.check_placed(False)

    def check(self, newest: Node, has_position: bool) -> None:
        if self._builds:
            self._check_builds()
        if self._awaits_position and newest.index > _SECONDS_TO_FIRST_FIX * self._config.frequency:
            self.check_placed(has_position)
        if self._surprise <= _WORRYING_SURPRISE:
            self._check_surprise(newest)
        if self._workspace:
            self._check_workspace(self._workspace, newest)

    def check_placed(self, has_position: bool) -> None:
        if self._awaits_position and not has_position:
            self._warnings.append(
                "no position fix and no anchor: the decoupled scheme then follows odometry, drifts "
                "without limit and has no bounds. Set 'scheme: coupled', or give fixes or an "
                "'anchors_file'"
            )
        self._awaits_position = False

    def _check_builds(self) -> None:
        self._builds = [build for build in self._builds if build.is_running() or build.problem]
        problem = next((build.problem for build in self._builds if build.problem), None)
        if problem:
            self._warnings.append(
                f"running interpreted, with the same results but more slowly: {problem}"
            )
            self._builds = []

    def _check_surprise(self, newest: Node) -> None:
        """Wrong limits need not cause a miss, but wrong sigmas show, and the two go together."""
        for measured in newest.absolutes:
            self._surprise += (bool(measured.surprising) - self._surprise) / _SURPRISE_MEMORY
        if self._surprise > _WORRYING_SURPRISE:
            self._warnings.append(
                f"by t = {newest.stamp:.1f}, fixes or anchors kept disagreeing with the odometry "
                "by more than the sigmas allow, so the limits, and the bounds, may be wrong too. "
                "Check mounts and offsets, or measure the figures with 'mhe-slam calibrate'"
            )

    def heading_is_off(self, stamp: float, offset: float) -> None:
        if not self._has_said_heading:
            self._has_said_heading = True
            self._warnings.append(
                f"by t = {stamp:.1f}, the robot kept travelling {offset:+.2f} rad off its measured "
                "heading, so the heading has no bound while that lasts. Check the heading "
                "sensor's mount and 'heading.offset'"
            )

    def _check_workspace(self, box: tuple[float, ...], newest: Node) -> None:
        x, y, radius = newest.pose_set[:3]
        if max(box[0] - x, x - box[1], box[2] - y, y - box[3]) > radius:
            self._warnings.append(
                f"infeasible at t = {newest.stamp:.3f}: the measurements put the robot at "
                f"({x:.2f}, {y:.2f}), outside 'workspace'"
            )
            self._workspace = None
