"""Watches a run for what a user should hear of."""

from __future__ import annotations

from collections.abc import Mapping

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.faults.verdicts import Verdict
from mhe_slam_ros.core.kernels.compiler import Build
from mhe_slam_ros.core.window.readings import Tick, Window


class Watch:
    def __init__(
        self, config: Config, notices: Notices, builds: list[Build], has_frame: bool
    ) -> None:
        """`has_frame`: there are anchors, or bounds that hold in the frame of a start pose."""
        self._config, self._notices, self._builds = config, notices, builds
        self._awaits_position = config.scheme != "coupled" and not has_frame
        self._surprise = 0.0  # the share of recent fixes and anchor sightings
        self._check_builds()
        if not config.fuses_positions:
            self.check_placed(False)

    def check(self, window: Window, verdicts: Mapping[int, Verdict], has_position: bool) -> None:
        newest = window.ticks[-1]
        if self._builds:
            self._check_builds()
        if (
            self._awaits_position
            and newest.number > CONSTANTS.first_fix_seconds * self._config.frequency
        ):
            self.check_placed(has_position)
        for reading in window.arrived:
            if (verdict := verdicts.get(reading.serial, Verdict.OUTVOTED)) <= Verdict.HELD:
                self._surprise += (bool(verdict) - self._surprise) / CONSTANTS.surprise_memory
        # Wrong limits need not cause a miss, but wrong sigmas show, and the two go together.
        if self._surprise > CONSTANTS.worrying_surprise:
            self._notices.warn(
                "surprise",
                f"by t = {newest.stamp:.1f}, fixes or anchors kept disagreeing with the odometry "
                "by more than the sigmas allow, so the limits, and the bounds, may be wrong too. "
                "Check mounts and offsets, or measure the figures with 'mhe-slam calibrate'",
            )
        if self._config.workspace:
            self._check_workspace(self._config.workspace, newest)

    def check_placed(self, has_position: bool) -> None:
        config, is_missing = self._config, self._awaits_position and not has_position
        self._awaits_position = False
        if is_missing and not config.is_auto:
            self._notices.warn(
                "no position",
                "no position fix and no anchor: the decoupled scheme then follows odometry, drifts "
                "without limit and has no bounds. Set 'scheme: auto' or 'scheme: coupled', or give "
                "fixes or an 'anchors_file'",
            )
        elif is_missing and config.fuses_positions:
            self._notices.warn(
                "no position",
                "no position fix has come, so there are no bounds yet. If this robot has none, set "
                "'pose.fuse: none', and they will hold in the frame of its start pose",
            )

    def _check_builds(self) -> None:
        self._builds = [build for build in self._builds if build.is_running() or build.problem]
        problem = next((build.problem for build in self._builds if build.problem), None)
        if problem:
            line = f"running interpreted, with the same results but more slowly: {problem}"
            self._notices.warn("interpreted", line)
            self._builds = []

    def _check_workspace(self, box: tuple[float, ...], newest: Tick) -> None:
        x, y, radius = newest.pose_set.disc()[:3]
        if max(box[0] - x, x - box[1], box[2] - y, y - box[3]) > radius:
            self._notices.warn(
                "workspace",
                f"infeasible at t = {newest.stamp:.3f}: the measurements put the robot at "
                f"({x:.2f}, {y:.2f}), outside 'workspace'",
            )
