"""What is kept of each tick."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.results.spool import Spool
from mhe_slam_ros.report.run import POSE_STATUSES

TRAJECTORY_COLUMNS = (
    *("t", "x", "y", "theta", "bound_xy", "bound_theta", "theory_bound"),
    *("var_x", "cov_xy", "var_y", "var_theta"),
)
# `status` is a place in POSE_STATUSES; the rejections and conflicts are totals so far.
_COLUMNS = (
    *TRAJECTORY_COLUMNS,
    *("status", "in_view", "informative", "rejected_fixes", "rejected_observations"),
    *("landmark_conflicts", "located", "tick_ms"),
)
_STATUS_CODES = {status: code for code, status in enumerate(POSE_STATUSES)}
_VALUES_HELD = 256 * len(_COLUMNS)


class TickLog:
    """A row for each tick. All but the newest rows are in a temporary file."""

    def __init__(self) -> None:
        self._spool = Spool(_COLUMNS)
        self._newest: list[float] = []

    def __len__(self) -> int:
        return len(self._spool) + len(self._newest) // len(_COLUMNS)

    def __getitem__(self, name: str) -> Array:
        self._spill()
        return self._spool[name]

    def append(self, estimate: Estimate, seconds: float, counts: Mapping[str, int]) -> None:
        """Keep a tick that took `seconds`; `counts` is the estimator's."""
        if len(self._newest) >= _VALUES_HELD:
            self._spill()
        (var_x, cov_xy, _), (_, var_y, _), (_, _, var_theta) = estimate.covariance.tolist()
        self._newest += (
            estimate.stamp,
            estimate.x,
            estimate.y,
            estimate.theta,
            estimate.bound_xy,
            estimate.bound_theta,
            estimate.theory_bound,
            var_x,
            cov_xy,
            var_y,
            var_theta,
            _STATUS_CODES[estimate.status],
            len(estimate.in_view),
            estimate.informative,
            counts.get("rejected_fixes", 0),
            counts.get("rejected_observations", 0),
            counts.get("landmark_conflicts", 0),
            estimate.located,
            1e3 * seconds,
        )

    def charge_last(self, seconds: float) -> None:
        """Add the work that follows the last tick to that tick's time."""
        if self._newest:
            self._newest[-1] += 1e3 * seconds

    def trajectory_blocks(self) -> Iterator[Array]:
        """The rows, with the columns of trajectory.csv."""
        self._spill()
        return (block[:, : len(TRAJECTORY_COLUMNS)] for block in self._spool.blocks())

    def _spill(self) -> None:
        self._spool.extend(np.array(self._newest, float).reshape(-1, len(_COLUMNS)))
        self._newest = []
