"""The coupled scheme's tick."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.coupled import saving
from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.mapping import ESTABLISHED, Mapping
from mhe_slam_ros.core.coupled.pieces import seen_together
from mhe_slam_ros.core.coupled.problem import Problem
from mhe_slam_ros.core.coupled.smoother import NEVER, Smoother
from mhe_slam_ros.core.coupled.tracking import GUESS_COVARIANCE, Tracking
from mhe_slam_ros.core.geometry import IDENTITY, compose
from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.scheme import Ego, Relocation, Scheme, Seen
from mhe_slam_ros.core.window import Node, Window

_FRAME_COVARIANCE = 1e-8 * np.eye(3)  # of a first pose, which defines the map frame
_UPPER = np.triu_indices(3)


class Coupled(Scheme):
    """It uses each sighting from the tick in which it arrives, before the enclosures judge it."""

    def __init__(
        self, config: Config, landmark_map: LandmarkMap, counts: dict[str, int], warnings: list[str]
    ) -> None:
        self.lag = config.landmarks.lag
        self._horizon, self._map, self._counts = config.horizon, landmark_map, counts
        self._smoother = Smoother(config, landmark_map.count_rejected)
        self._tracking = Tracking(config, self._smoother, counts)
        self._mapping = Mapping(self._smoother, self._tracking, landmark_map, counts, warnings)
        self._start = IDENTITY
        self._problem: Problem | None = None  # the last one, if it was solved
        self._last = np.zeros(3), _FRAME_COVARIANCE  # the newest pose, and its covariance
        self._locating: tuple[Array, Array] | None = None  # the same, by fixes and anchors
        self._next_window: dict[int, int] = {}  # the tick from which a landmark's next one counts

    def restart(self, pose: Pose) -> None:
        self._start = pose

    def solve_pose(self, window: Window, relocation: Relocation | None) -> Ego:
        newest = window.nodes[-1]
        if newest.index == 0:
            self._begin()
        with self._guarded(newest):
            fresh = self._smoother.follow(window)
            self._follow_locator(newest, relocation)
            self._solve(fresh, newest)

        states = np.zeros((len(window.nodes), 9))
        poses = self._smoother.poses
        states[:, :3], states[-len(poses) :, :3] = poses[0], poses
        pose, covariance = self._locating or self._last
        states[-1] = *pose, *covariance[_UPPER]
        return Ego(states)

    def update_map(self, window: Window, seen: Seen) -> int:
        smoother = self._smoother
        late = smoother.take_scans(window)
        if len(late):  # a flush has brought them
            with self._guarded(window.nodes[-1]):
                self._solve(late, window.nodes[-1])
        self._heed_enclosures(seen)
        problem = self._problem
        if problem is None:
            return 0
        solved = set(problem.sightings["slot"][problem.sightings["admitted"]].tolist())
        if solved or smoother.absolute_terms.any():
            with blas.one_thread():
                self._publish(problem, solved)
        return len(solved)

    def export(self) -> dict[str, Array]:
        arrival, slots = self._smoother.arrival, self._published()
        if not slots:
            return {}
        entries = arrival.landmark_entries(slots)
        problem = self._problem
        covariance = problem.joint_covariance(entries) if problem else arrival.block(entries)
        return {saving.ROWS: np.array(slots, float), saving.COVARIANCE: covariance}

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:
        slots, positions, covariance = saving.saved_landmarks(self._map, arrays, slots)
        self._smoother.arrival.load(slots, positions, covariance)
        self._tracking.pieces.join(slots)
        sightings = self._map.column("sightings", slots) - self._map.column("rejected", slots)
        support = np.clip(sightings, 1, ESTABLISHED).astype(int).tolist()
        self._smoother.support.update(dict(zip(slots, support, strict=True)))

    def _begin(self) -> None:
        smoother = self._smoother
        if self._problem is not None:
            with suppress(np.linalg.LinAlgError):
                smoother.close()
        is_guess = bool(smoother.arrival.landmarks)
        self._last = np.array(self._start), GUESS_COVARIANCE if is_guess else _FRAME_COVARIANCE
        smoother.start_at(0, *self._last)
        smoother.absolutes_from = 0
        self._tracking.reset(is_guess)
        self._locating = None
        self._next_window.clear()

    def _solve(self, fresh: Indices, newest: Node) -> None:
        smoother, tracking = self._smoother, self._tracking
        self._mapping.drop_surplus(fresh)
        problem = smoother.solve(tracking.withheld())
        if len(fresh):
            problem = tracking.review(problem)
            placed = [] if newest.doubted else self._mapping.review(problem, fresh)
            if tracking.is_guess or self._locating:
                tracking.loose.update(placed)
            tracking.pieces.join({*seen_together(smoother.sightings), *placed})
            if placed:
                problem = smoother.solve(tracking.withheld())
        self._problem = problem
        self._last = problem.poses[-1].copy(), problem.newest_covariance

    @contextmanager
    def _guarded(self, newest: Node) -> Iterator[None]:
        try:
            with blas.one_thread(), np.errstate(all="ignore"):
                yield
        except np.linalg.LinAlgError:
            self._recover(newest)

    def _follow_locator(self, newest: Node, relocation: Relocation | None) -> None:
        """While fixes and anchors locate the robot, the window goes on without them."""
        smoother = self._smoother
        if relocation is None:
            if self._locating:
                self._locating = _dead_reckoned(*self._locating, newest)
            return
        self._locating = np.array(relocation.pose), relocation.covariance
        smoother.absolutes_from = NEVER
        if relocation.settled:
            carried = self._tracking.loose
            if relocation.moves_map:
                carried = {slot for slot in smoother.arrival.landmarks if slot >= self._map.loaded}
            self._tracking.move(*self._locating, carried)
            smoother.absolutes_from, self._locating = newest.index + 1, None

    def _recover(self, newest: Node) -> None:
        """Go on by odometry with an empty window; if that fails too, from the published map."""
        smoother, arrival = self._smoother, self._smoother.arrival
        self._counts["failed_solves"] += 1
        if self._problem is None:
            for slot in list(arrival.landmarks):
                self._mapping.remove(slot)
            self.restore({}, list(range(len(self._map))))
        # These rested on the window alone.
        for slot in [slot for slot in arrival.landmarks if not smoother.support[slot]]:
            self._mapping.remove(slot)
            self._map.withdraw([slot])
        arrival.best = arrival.mean.copy()
        self._problem, self._last = None, _dead_reckoned(*self._last, newest)
        smoother.start_at(newest.index, *self._last)

    def _heed_enclosures(self, seen: Seen) -> None:
        smoother, first = self._smoother, 0
        rows = smoother.sightings
        judged, missed = np.zeros((2, len(rows)), bool)
        for node, scan in seen.scans:
            place = next(place for place, other in enumerate(node.scans) if other is scan)
            own = smoother.of_scan(node, place)
            judged |= own
            missed[own] = ~seen.accepted[first + rows["row"][own]]
            first += len(scan.slots)
        rows["counted"] |= missed
        refused = judged & ~rows["admitted"]
        if refused.any() and not self._tracking.is_guess:
            smoother.reject(refused & smoother.are_mapped())
        if missed.any():
            smoother.sightings = rows[~missed]

        for slot in set(seen.rebuilt) & smoother.arrival.landmarks.keys():
            rows = smoother.sightings
            if not rows["admitted"][rows["slot"] == slot].any():
                self._mapping.remove(slot)
                self._map.withdraw([slot])

    def _published(self) -> list[int]:
        hidden = self._tracking.loose if self._locating else ()
        return [slot for slot in self._smoother.arrival.landmarks if slot not in hidden]

    def _publish(self, problem: Problem, solved: set[int]) -> None:
        arrival, newest, slots = self._smoother.arrival, self._smoother.newest, self._published()
        if not slots:
            return
        entries, rows = arrival.landmark_entries(slots), np.array(slots)
        informativity = self._map.informativity(rows)
        for slot in solved:
            if newest >= self._next_window.get(slot, 0):
                self._next_window[slot] = newest + self._horizon
                informativity[rows == slot] += 1
        positions = arrival.best[entries].reshape(-1, 2)
        self._map.publish(rows, positions, problem.point_covariances(entries), informativity)


def _dead_reckoned(pose: Array, covariance: Array, node: Node) -> tuple[Array, Array]:
    step = node.step
    moved = np.array(compose((pose[0], pose[1], pose[2]), step[:3]))
    slopes = np.eye(3)
    slopes[:2, 2] = pose[1] - moved[1], moved[0] - pose[0]
    noise = np.diag([step.var_xy, step.var_xy, step.var_theta])
    return moved, slopes @ covariance @ slopes.T + noise
