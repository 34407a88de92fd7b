"""The pose of one unbroken run: its set, its search, and the estimate that is published."""

from __future__ import annotations

from math import inf, pi
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.faults.monitor import Monitor
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.faults.verdicts import Verdict
from mhe_slam_ros.core.geometry import IDENTITY, Pose, aligning, compose, wrap
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.measurements import LandmarkId
from mhe_slam_ros.core.schemes.base import FULL, GUESS_COVARIANCE, Poses, Relocation
from mhe_slam_ros.core.sets.belief import BeliefUpdate
from mhe_slam_ros.core.sets.disc_set import EVERYWHERE, DiscSet
from mhe_slam_ros.core.sets.map_evidence import EvidenceGatherer
from mhe_slam_ros.core.sets.pose_tracker import PoseTracker
from mhe_slam_ros.core.sets.sensor_set import sensor_set
from mhe_slam_ros.core.sets.sliced_set import PoseSet
from mhe_slam_ros.core.solve.locator import Locator, Prediction
from mhe_slam_ros.core.solve.workspace import nearest_inside
from mhe_slam_ros.core.window.readings import Sightings, Tick, Window
from mhe_slam_ros.core.window.timeline import Timeline

_COVARIANCE = 3 + FULL  # in a state
_UNLOCATED = np.diag([CONSTANTS.unlocated_sigma, CONSTANTS.unlocated_sigma, pi]) ** 2


class Outlook(NamedTuple):
    """What is known of the pose before a tick begins."""

    stamp: float | None  # of the tick before
    prediction: Prediction  # with room for an error that all fixes share
    pose_set: DiscSet
    can_map: bool


class Localization:
    """Everything about the pose that is the same for every scheme."""

    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        self._config, self._map, self._notices = config, landmark_map, notices
        self._locator = Locator(config)
        self.monitor = Monitor(config, landmark_map, notices)
        self._update = BeliefUpdate(config)
        self._evidence = EvidenceGatherer(config, landmark_map)
        self._workspace = config.workspace if config.tuning == "accurate" else None
        self.expects_fixes: bool | None = None if config.fuses_positions else False

    @property
    def has_position(self) -> bool:
        return self._locator.has_position

    @property
    def verdicts(self) -> dict[int, Verdict]:
        return self._tracker.verdicts

    def restart(self, timeline: Timeline, pose: Pose, is_given: bool) -> None:
        config, landmark_map = self._config, self._map
        self._timeline, self._start, self._is_given = timeline, pose, is_given
        # With nothing absolute and nothing mapped, the start pose is the frame, and so is exact.
        is_empty = (
            not landmark_map.anchors and not landmark_map.column("sightings", slice(None)).any()
        )
        is_frame = config.is_auto and config.fuses_nothing and is_empty
        landmark_map.in_start_frame |= is_frame
        start = DiscSet(pose[0], pose[1], 0.0, pose[2], 0.0) if is_frame else EVERYWHERE
        self._tracker = PoseTracker(config, self._update, self._notices.counts, start)
        self.monitor.restart()
        self._locator.restart()
        self._evidence.restart()
        self._last: Prediction | None = None
        self._status_before = ""
        self._start_set = start

    def outlook(self, last: Estimate | None, reckoned: Pose) -> Outlook:
        """`reckoned` is the odometry at the coming tick."""
        is_sought = self._map.loaded > 0 and (last is None or last.status != "bounded")
        if last is None or self._last is None:
            guess = GUESS_COVARIANCE if self._is_given else _UNLOCATED
            first = Prediction(aligning(self._start, reckoned), is_sought * guess)
            return Outlook(None, first, self._start_set, False)
        covariance = last.covariance if is_sought else self._map.bias.of_pose(self._last.covariance)
        if self._locator.has_position_fix:
            covariance = covariance + self._map.bias.of_fixes
        prediction = self._last._replace(covariance=covariance)
        return Outlook(
            last.stamp, prediction, self._tracker.enclosure.disc(), not self.is_unsettled
        )

    def screen(self, window: Window) -> Window:
        """Move the pose set on and cut it by fixes and anchors. Those that miss it are left out."""
        if self._map.in_start_frame and len(window.sightings) < len(window.arrived):
            self._map.in_start_frame = False
            self._forget_sets(window, unfounded=False)
        if self.monitor.compass.update(window):
            self._forget_sets(window, unfounded=True)
            self._locator.disown_map()
            window = window._replace(changed=0)
        window = self.monitor.compass.screen(window)
        is_located = self._locator.has_position and not self._locator.is_searching
        verdicts = self.monitor.judge(window, self.verdicts, self._last if is_located else None)
        return self._tracker.screen(window, verdicts)

    def _forget_sets(self, window: Window, unfounded: bool) -> None:
        self._map.forget_enclosures()
        self._tracker.forget(window.ticks[-1].number, unfounded)
        self._evidence.restart()

    def locate(self, window: Window) -> Relocation | None:
        """Search for the pose, where there is no history to go on from."""
        last = self._last or Prediction(
            aligning(self._start, window.ticks[-1].reckoning.pose), np.zeros((3, 3))
        )
        return self._locator.update(window, self._tracker.belief.trusted_from, last)

    def narrow(self, window: Window, poses: Poses) -> Window:
        """Cut the pose set by the landmarks that have just been seen."""
        if not poses.uses_map:
            return window
        belief = self._tracker.belief
        since = max(belief.trusted_from, belief.lost_at + 1)
        seen = [each for each in window.sightings if self.monitor.vouches(each)]
        evidence = self._evidence.gather(window, seen, poses, since, self._timeline.motion)
        return self._tracker.narrow(window, evidence)

    @property
    def is_unsettled(self) -> bool:
        """Whether the pose is being searched for, or in doubt."""
        return self._locator.is_searching or self._tracker.belief.doubt is not None

    def sets_of(self, sightings: Sightings, window: Window) -> tuple[PoseSet, DiscSet] | None:
        """Of the base at their tick, and of their sensor; None if they cannot be mapped from."""
        if self.is_unsettled or sightings.tick < self._tracker.belief.trusted_from:
            return None
        poses = self._tracker.poses_at(sightings.tick)
        if poses is EVERYWHERE or not self.monitor.vouches(sightings):
            return EVERYWHERE, EVERYWHERE
        return poses, sensor_set(sightings, window, self.verdicts, self._timeline.motion)

    def estimate(
        self, window: Window, poses: Poses, in_view: list[LandmarkId], informative: int
    ) -> Estimate:
        tick = window.ticks[-1]
        state, reckoning = poses.newest, tick.reckoning
        (x, y, theta), covariance = state[:3].tolist(), state.take(_COVARIANCE)
        map_T_reckoned = aligning((x, y, theta), reckoning.pose)
        self._last = Prediction(map_T_reckoned, covariance.copy())
        if self.monitor.review(window, map_T_reckoned):
            self._forget_sets(window, unfounded=True)
        if self._workspace:
            ((x, y, theta),) = nearest_inside(
                self._workspace, state[None, :3], covariance[None]
            ).tolist()
            map_T_reckoned = aligning((x, y, theta), reckoning.pose)
        frame = reckoning.reckoned_T_odom
        map_T_odom = map_T_reckoned if frame is IDENTITY else compose(map_T_reckoned, frame)

        bound_xy, bound_theta = self._tracker.enclosure.bounds(x, y, theta)
        status = self._status(bound_xy, poses)
        self._notices.counts["pose_conflicts"] += status == "conflict" != self._status_before
        self._status_before = status
        is_sought = self._is_sought(status, tick)
        covariance = self._map.bias.of_pose(covariance)
        located = status != "conflict" and (self._is_given or not is_sought)
        if is_sought or not located:
            covariance += GUESS_COVARIANCE if located else _UNLOCATED
        elif status == "bounded":
            self._is_given = False  # a given pose serves only until the robot has found itself
        return Estimate(
            stamp=tick.stamp,
            x=x,
            y=y,
            theta=wrap(theta),
            covariance=covariance,
            bound_xy=bound_xy,
            bound_theta=bound_theta,
            theory_bound=inf if status == "conflict" else poses.theory_bound,
            status=status,
            map_T_odom=(map_T_odom[0], map_T_odom[1], wrap(map_T_odom[2])),
            in_view=in_view,
            informative=informative,
            located=located,
        )

    def _status(self, bound_xy: float, poses: Poses) -> str:
        if self._tracker.belief.in_conflict:
            return "conflict"
        if self._locator.is_searching or poses.is_guess:
            return "locating"
        return "bounded" if bound_xy < inf else "unbounded"

    def _is_sought(self, status: str, tick: Tick) -> bool:
        """Whether anchors, a map or fixes have yet to say where the robot is."""
        config, landmark_map = self._config, self._map
        if status != "unbounded":
            # A position fix does, even while the heading is still open.
            return status == "locating" and not self._locator.has_position_fix
        if self.has_position or (
            config.uses_map and landmark_map.loaded > len(landmark_map.anchors)
        ):
            return False
        expects_fixes = self.expects_fixes
        if expects_fixes is None:
            is_early = tick.number < CONSTANTS.first_fix_seconds * config.frequency
            expects_fixes = is_early and not self._is_given
        return expects_fixes or bool(landmark_map.anchors)
