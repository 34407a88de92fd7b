"""The tick of the joint window. With `scheme: coupled` every landmark is a key."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Indices, Mask, Pose, aligning, compose
from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import GATED, HEAD
from mhe_slam_ros.core.schemes.base import (
    FULL,
    GUESS_COVARIANCE,
    UPPER,
    Outcomes,
    Poses,
    Relocation,
    Scheme,
)
from mhe_slam_ros.core.solve.joint import saving
from mhe_slam_ros.core.solve.joint.components import seen_together
from mhe_slam_ros.core.solve.joint.keys import Keys
from mhe_slam_ros.core.solve.joint.mapping import Mapping
from mhe_slam_ros.core.solve.joint.problem import Problem
from mhe_slam_ros.core.solve.joint.smoother import NEVER, JointWindow
from mhe_slam_ros.core.solve.joint.tracking import Tracking
from mhe_slam_ros.core.window.readings import Sightings, Tick, Window

_FRAME_COVARIANCE = CONSTANTS.frame_variance * np.eye(3)


class Coupled(Scheme):
    """It uses each sighting from the tick in which it arrives, before the enclosures judge it."""

    def __init__(
        self,
        config: Config,
        landmark_map: LandmarkMap,
        notices: Notices,
        chooses_keys: bool = False,
    ) -> None:
        self.lag = config.landmarks.lag
        self._horizon, self._map, self._notices = config.horizon, landmark_map, notices
        self._smoother = smoother = JointWindow(config, landmark_map.count_rejected)
        self._tracking = Tracking(config, smoother, notices)
        self._mapping = Mapping(smoother, self._tracking, landmark_map, notices)
        self._keys = Keys(smoother, self._mapping, landmark_map) if chooses_keys else None
        self._start: Pose | None = None  # until the first tick after a restart
        self._problem: Problem | None = None  # the last one, if it was solved
        self._is_coasting = False  # that problem is of an earlier tick
        self._is_behind = False  # and there has been news since
        self._due = 0  # the tick of the next solve, at the latest
        self._last = np.zeros(3), _FRAME_COVARIANCE  # the newest pose, and its covariance
        self._locating: tuple[Array, Array] | None = None  # the same, by fixes and anchors
        self._next_window: dict[int, int] = {}  # the tick from which a landmark's next one counts
        self._loaded_start_frame = False

    def restart(self, pose: Pose) -> None:
        self._start = pose

    def take_over(self, poses: Poses, is_located: bool, is_locating: bool) -> None:
        """Begin at the newest of `poses`, which holds every fix and anchor sighting so far."""
        pose, covariance = poses.states[-1, :3].copy(), poses.states[-1, 3:][FULL]
        self._begin(poses.tick, pose, _FRAME_COVARIANCE if is_locating else covariance, is_located)
        self._smoother.absolutes_from = NEVER if is_locating else poses.tick + 1
        self._locating = (pose, covariance) if is_locating else None

    def release(self) -> Coupled:
        """Leave the landmarks to the pool. Returns an empty window, for the next time."""
        assert self._keys is not None
        self._publish(set())
        self._keys.release()
        empty = Coupled(self._map.config, self._map, self._notices, chooses_keys=True)
        empty._smoother.turn_noise = self._smoother.turn_noise
        return empty

    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        smoother, newest = self._smoother, window.ticks[-1]
        if self._start is not None:
            self._begin(0, np.array(self._start), _FRAME_COVARIANCE, is_located=False)
        try:
            with blas.OneThread():
                stands = smoother.follow(window) and relocation is None
                fresh = self._add(window)
                if not (stands and self._coast(window, len(fresh))):
                    smoother.absorb_departed()
                    self._follow_locator(newest, relocation)
                    self._solve(fresh)
        except np.linalg.LinAlgError:
            self._recover(newest)

        pose, covariance = self._last
        states, solved = np.empty((len(window.ticks), 9)), len(smoother.poses)
        states[-solved:, :3], states[:, 3:] = smoother.poses[-len(states) :], covariance[UPPER]
        if solved < len(states):
            map_T_reckoned = aligning(smoother.poses[0], window.ticks[-solved].reckoning.pose)
            states[:-solved, :3] = [
                compose(map_T_reckoned, tick.reckoning.pose) for tick in window.ticks[:-solved]
            ]
        pose, covariance = self._locating or self._last
        local = None
        if smoother.submaps:
            local = (self._problem.local_covariance if self._problem else covariance)[UPPER]
        is_guess = self._tracking.is_guess
        uses_map = self._keys is not None and not (is_guess or self._locating)
        state = np.concatenate([pose, covariance[UPPER]])
        return Poses(states, newest.number, state, np.inf, is_guess, uses_map, local)

    def catch_up(self, window: Window) -> None:
        if window.arrived or self._is_behind:
            try:
                with blas.OneThread():
                    self._smoother.absorb_departed()
                    self._solve(self._add(window))
            except np.linalg.LinAlgError:
                self._recover(window.ticks[-1])

    def refused(self, sightings: Sightings) -> Mask | None:
        rows = self._smoother.rows
        if self._tracking.is_guess or np.count_nonzero(rows["admitted"]) == len(rows):
            return None
        is_refused = (rows["serial"] == sightings.serial) & ~rows["admitted"] & (rows["entry"] >= 0)
        if not is_refused.any():
            return None
        return np.isin(np.arange(len(sightings.slots)), rows["place"][is_refused])

    def update_map(self, window: Window, outcomes: Outcomes) -> int:
        self._heed_enclosures(outcomes)
        if self._problem is None or (
            self._is_coasting and not (self._is_behind and window.arrived)
        ):
            return 0
        rows = self._problem.rows
        solved = set(rows["slot"][rows["admitted"]].tolist())
        if not self._is_coasting:
            self._publish(solved)
        return len(solved)

    def forget(self, slots: list[int]) -> None:
        smoother = self._smoother
        for slot in slots & smoother.arrival.landmarks.keys():
            self._mapping.remove(slot)
        self._tracking.loose -= set(slots)
        smoother.rows = smoother.rows.compress(~np.isin(smoother.rows["slot"], slots))

    def export(self) -> dict[str, Array]:
        arrival, slots = self._smoother.arrival, self._published()
        if not slots:
            return {}
        entries, problem = arrival.landmark_entries(slots), self._current_problem()
        covariance = problem.joint_covariance(entries) if problem else arrival.block(entries)
        return {
            saving.ROWS: self._map.ids.present().searchsorted(slots).astype(float),
            saving.COVARIANCE: covariance,
        }

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:
        keys = saving.saved_landmarks(self._map, arrays, slots, only_keys=self._keys is not None)
        self._mapping.take_over(*keys)
        self._tracking.components.join(keys[0])
        self._map.set_column("key_until", keys[0], NEVER)
        self._loaded_start_frame = self._map.in_start_frame

    def _begin(self, tick: int, pose: Array, covariance: Array, is_located: bool) -> None:
        smoother = self._smoother
        if self._problem is not None:
            with suppress(np.linalg.LinAlgError):
                smoother.close()
        is_guess = not is_located and bool(self._map.are_mapped(slice(None)).any())
        self._last = pose, GUESS_COVARIANCE if is_guess else covariance
        smoother.start_at(tick, *self._last)
        smoother.absolutes_from = 0
        self._tracking.reset(is_guess)
        self._start = self._locating = self._problem = None
        self._is_behind = False
        self._next_window.clear()

    def _add(self, window: Window) -> Indices:
        """Give the smoother the sightings of keys that have just arrived; returns their slots."""
        known = len(self._smoother.rows)
        for sightings in window.sightings:
            places = list(range(len(sightings.slots)))
            if self._keys is not None:
                self._keys.make_room()
                places = self._keys.select(sightings)
            if self._map.is_paused:
                is_mapped = self._map.are_mapped(sightings.slots)
                places = [place for place in places if is_mapped[place]]
            self._smoother.add(sightings, places)
        return self._smoother.rows["slot"][known:].copy()

    def _coast(self, window: Window, fresh: int) -> bool:
        """Move the last solution on without a solve, if that will do."""
        smoother, newest = self._smoother, window.ticks[-1]
        if self._problem is None or self._locating or self._tracking.is_guess or newest.doubted:
            return False
        self._is_behind |= bool(window.arrived)
        last = smoother.increment(len(smoother.rows) - fresh)
        if self._is_behind and (last is None or newest.number >= self._due):
            return False
        if newest.number >= self._due:
            smoother.absorb_departed()
            self._due = newest.number + CONSTANTS.solve_period
        self._tracking.tell_apart()
        self._last = last or (
            smoother.poses[-1].copy(),
            smoother.newest_step.predict(*self._last)[1],
        )
        self._is_coasting = True
        return True

    def _solve(self, fresh: Indices) -> None:
        smoother, tracking = self._smoother, self._tracking
        self._mapping.drop_surplus(fresh)
        problem = smoother.solve(tracking.withheld())
        if len(fresh):
            problem = tracking.review(problem)
            placed = [] if smoother.stays_doubted else self._mapping.review(problem, fresh)
            if tracking.is_guess or self._locating:
                tracking.loose.update(placed)
            tracking.components.join({*seen_together(smoother.rows), *placed})
            if placed:
                problem = smoother.solve(tracking.withheld())
        self._problem, self._is_coasting, self._is_behind = problem, False, False
        self._due = smoother.newest + CONSTANTS.solve_period
        smoother.carry_on(problem)
        self._last = problem.poses[-1].copy(), problem.newest_covariance

    def _follow_locator(self, newest: Tick, relocation: Relocation | None) -> None:
        """While fixes and anchors locate the robot, the window goes on without them."""
        smoother = self._smoother
        if relocation is None:
            if self._locating and len(smoother.poses) > 1:
                self._locating = newest.step.predict(*self._locating)
            return
        if relocation.drops_map:
            for slot in [slot for slot in smoother.arrival.landmarks if slot >= self._map.loaded]:
                self._mapping.remove(slot)
            self._map.forget_unloaded()
            smoother.start_at(newest.number, smoother.poses[-1], _FRAME_COVARIANCE)
        self._locating = np.array(relocation.pose), relocation.covariance
        smoother.absolutes_from = NEVER
        if relocation.settled:
            self._tracking.move(*self._locating, self._carried(relocation))
            smoother.absolutes_from, self._locating = newest.number + 1, None

    def _carried(self, relocation: Relocation) -> set[int]:
        """The keys that were placed relative to the robot, and so move with it."""
        landmark_map, keys = self._map, self._smoother.arrival.landmarks
        if not relocation.is_first:
            return self._tracking.loose
        if self._loaded_start_frame and not self._tracking.is_guess:
            if self._keys is not None:
                self._keys.gather(np.arange(len(landmark_map.anchors), landmark_map.loaded))
            return set(keys)
        if relocation.moves_map or landmark_map.loaded == len(landmark_map.anchors):
            return {slot for slot in keys if slot >= landmark_map.loaded}
        return self._tracking.loose

    def _recover(self, newest: Tick) -> None:
        """Go on by odometry with an empty window; if that fails too, from the published map."""
        smoother, arrival = self._smoother, self._smoother.arrival
        self._notices.count("failed_solves")
        if self._problem is None:
            slots = list(arrival.landmarks)
            for slot in slots:
                self._mapping.remove(slot)
            self._mapping.take_over(*saving.saved_landmarks(self._map, {}, slots, only_keys=False))
        # These rested on the window alone.
        for slot in [slot for slot in arrival.landmarks if not smoother.support[slot]]:
            self._mapping.remove(slot)
            self._map.withdraw([slot])
        arrival.best = arrival.mean.copy()
        self._problem, self._last = None, newest.step.predict(*self._last)
        smoother.start_at(newest.number, *self._last)

    def _heed_enclosures(self, outcomes: Outcomes) -> None:
        smoother, first, rows = self._smoother, 0, self._smoother.rows
        for sightings in outcomes.sightings if max(outcomes.codes, default=0) >= GATED else ():
            own = rows["serial"] == sightings.serial
            rows["counted"][own] |= ~outcomes.accepted[first + rows["place"][own]]
            first += len(sightings.slots)
        for slot in set(outcomes.rebuilt) & smoother.arrival.landmarks.keys():
            if not rows["admitted"][rows["slot"] == slot].any():
                self._mapping.remove(slot)
                self._map.withdraw([slot])

    def _current_problem(self) -> Problem | None:
        if self._problem is not None and self._is_coasting:
            with suppress(np.linalg.LinAlgError), blas.OneThread():
                return self._smoother.peek(self._tracking.withheld())
            return None
        return self._problem

    def _published(self) -> list[int]:
        hidden = self._tracking.loose if self._locating else ()
        return [slot for slot in self._smoother.arrival.landmarks if slot not in hidden]

    def _publish(self, solved: set[int]) -> None:
        arrival, newest, slots = self._smoother.arrival, self._smoother.newest, self._published()
        if not slots or (problem := self._current_problem()) is None:
            return
        entries, rows = arrival.landmark_entries(slots).reshape(-1, 2), np.array(slots)
        informativity = self._map.informativity(rows)
        for slot in solved:
            if newest >= self._next_window.get(slot, 0):
                self._next_window[slot] = newest + self._horizon
                informativity[rows == slot] += 1
        # A loaded theory bound is for the estimate that came with it.
        positions = arrival.best[entries]
        is_unmoved = (positions == self._map.records[rows, HEAD["position"]]).all(axis=1)
        theory_bounds = np.where(is_unmoved, self._map.theory_bounds(rows), np.inf)
        with blas.OneThread():
            covariances = problem.own_covariances(entries)
            self._map.publish(rows, positions, covariances, informativity, theory_bounds)
            if self._keys is not None:
                self._keys.publish(problem)
