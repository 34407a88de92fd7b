"""The pose of one unbroken run: its enclosure, its search, and the estimate that is published."""

from __future__ import annotations

from math import inf

import numpy as np

from mhe_slam_ros.core.bounds.disc_set import EVERYWHERE
from mhe_slam_ros.core.bounds.pose_tracker import Guess, PoseTracker
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.geometry import IDENTITY, aligning, compose, wrap
from mhe_slam_ros.core.locator import Locator, Tracked
from mhe_slam_ros.core.measurements import LandmarkId, Pose
from mhe_slam_ros.core.scheme import Ego, Relocation
from mhe_slam_ros.core.track_check import TrackCheck
from mhe_slam_ros.core.window import Node, Window
from mhe_slam_ros.core.workspace import nearest_inside

_COVARIANCE = np.array([[3, 4, 5], [4, 6, 7], [5, 7, 8]])  # in a row of `Ego.states`


class Localization:
    """Everything about the pose that is the same for every scheme."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._config = config
        self._counts = counts
        self._locator = Locator(config)
        self._workspace = config.workspace if config.tuning == "accurate" else None

    @property
    def has_position(self) -> bool:
        return self._locator.has_position

    def restart(self, pose: Pose) -> None:
        self._start = pose
        self._tracker = PoseTracker(self._config, self._counts)
        self._locator.restart()
        self.track = TrackCheck(self._config)
        self._last: Tracked | None = None
        self._guess: Guess | None = None

    def update(self, window: Window) -> tuple[Window, Relocation | None]:
        """Enclose the pose, judge the fixes and anchor sightings, and search if need be."""
        window = self._tracker.update(window, self._guess)
        if self.track.offset:
            for node in window.nodes[window.changed :]:
                node.pose_set = EVERYWHERE  # so that no sighting cuts by that heading
        last = self._last or Tracked(
            aligning(self._start, window.nodes[-1].odometry.pose), np.zeros((3, 3))
        )
        return window, self._locator.update(window, self._tracker.belief.trusted_from, last)

    @property
    def is_unsettled(self) -> bool:
        """Whether the pose is being searched for, or in doubt."""
        return self._locator.is_searching or self._tracker.belief.doubt is not None

    def can_map_from(self, node: Node) -> bool:
        return not self.is_unsettled and node.index >= self._tracker.belief.trusted_from

    def estimate(
        self, node: Node, ego: Ego, in_view: list[LandmarkId], informative: int
    ) -> Estimate:
        state = ego.states[-1]
        x, y, theta, var_x, _, _, var_y, _, var_theta = state.tolist()
        covariance = state.take(_COVARIANCE)
        map_T_track = aligning((x, y, theta), node.odometry.pose)
        self._last = Tracked(map_T_track, covariance.copy())
        is_located = self._locator.has_position and not self._locator.is_searching
        self._guess = Guess(map_T_track, max(var_x, var_y), var_theta) if is_located else None

        if self._workspace:
            (inside,) = nearest_inside(self._workspace, state[None, :3], covariance[None])
            x, y, theta = inside.tolist()
            map_T_track = aligning((x, y, theta), node.odometry.pose)
        frame = node.odometry.track_T_odom
        map_T_odom = map_T_track if frame is IDENTITY else compose(map_T_track, frame)
        bound_xy, bound_theta = self._tracker.enclosure.bounds(x, y, theta)
        status = self._status(bound_xy)
        if status == "bounded" and bound_theta < 1.0:
            self.track.update((x, y, theta), node.odometry.pose)
        if self.track.offset:
            bound_theta = inf
        return Estimate(
            stamp=node.stamp,
            x=x,
            y=y,
            theta=wrap(theta),
            covariance=covariance,
            bound_xy=bound_xy,
            bound_theta=bound_theta,
            theory_bound=inf if status == "conflict" else ego.theory_bound,
            status=status,
            map_T_odom=(map_T_odom[0], map_T_odom[1], wrap(map_T_odom[2])),
            in_view=in_view,
            informative=informative,
        )

    def _status(self, bound_xy: float) -> str:
        if self._tracker.belief.in_conflict:
            return "conflict"
        if self._locator.is_searching:
            return "locating"
        return "bounded" if bound_xy < inf else "unbounded"
