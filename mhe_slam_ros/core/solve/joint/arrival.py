"""The arrival cost: all that has left the window, as one Gaussian over poses and the whole map."""

from __future__ import annotations

import sys
from collections.abc import Iterable

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, compose, lever
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.invariant import POINT, POSE
from mhe_slam_ros.core.window.motion import Motion

_ROWS_AT_ONCE = 64  # of a covariance update, so that the product stays in the cache


class ArrivalCost:
    """It holds the window's oldest pose, earlier poses that sightings still need, and the keys.

    `mean` and `covariance` know only what has left the window; `best` knows the window too.
    `poses` (by tick), `landmarks` (by slot) and the `origins` of the submaps give the first entry
    of each in those arrays.
    """

    def __init__(self) -> None:
        self.poses: dict[int, int] = {}
        self.landmarks: dict[int, int] = {}
        self.origins: list[int] = []
        self.tick = 0  # of the window's oldest pose
        self.mean, self.best = np.zeros(0), np.zeros(0)
        self.kinds: Indices = np.zeros(0, np.intp)
        self._storage = np.zeros((0, 0))
        self._free: dict[int, list[int]] = {len(POINT): [], len(POSE): []}

    @property
    def covariance(self) -> Array:
        return self._storage[: len(self.mean), : len(self.mean)]

    @property
    def heading(self) -> int:
        """The entry whose error is the turn that all points share."""
        return self.poses[self.tick] + 2

    def pose_entries(self, ticks: Iterable[int]) -> Indices:
        return _spans([self.poses[tick] for tick in ticks], len(POSE))

    def landmark_entries(self, slots: Iterable[int]) -> Indices:
        return _spans([self.landmarks[slot] for slot in slots], len(POINT))

    def origin_entries(self, places: Iterable[int]) -> Indices:
        return _spans([self.origins[place] for place in places], len(POSE))

    def block(self, entries: Indices) -> Array:
        block: Array = self._storage[entries[:, None], entries]
        return (block + block.T) / 2

    def start_at(self, tick: int, pose: Array, covariance: Array) -> None:
        """Forget every pose, and begin with one that is independent of the map."""
        for old in list(self.poses):
            self.drop_pose(old)
        self.tick, self.poses[tick] = tick, self._allocate(POSE)
        self._put(self.pose_entries([tick]), pose, covariance)

    def load(self, slots: list[int], positions: Array, covariance: Array) -> None:
        """Add landmarks that are independent of all else."""
        for slot in slots:
            self.landmarks[slot] = self._allocate(POINT)
        self._put(self.landmark_entries(slots), positions.ravel(), covariance)

    def add_landmark(
        self, slot: int, position: Array, covariance: Array, origin: int = sys.maxsize
    ) -> None:
        """Known relative to one of `origins`, or else to the robot, so not to the map frame."""
        start = self.origins[origin] if origin < len(self.origins) else self.poses[self.tick]
        pose = slice(start, start + 3)
        mean = invariant.carried(position, POINT, self.best[pose], self.mean[pose])
        self.landmarks[slot] = self._attach(start, POINT, mean, position, covariance)

    def add_origin(self) -> None:
        """A copy of the oldest pose, which stays."""
        start = self.poses[self.tick]
        mean, best = self.mean[start : start + 3], self.best[start : start + 3]
        self.origins.append(self._attach(start, POSE, mean, best, np.zeros((3, 3))))

    def advance(self, step: Motion, trust: float, best: Array) -> None:
        """Add the next tick's pose. The one before stays until it is dropped."""
        mean = np.array(compose(self.mean[self.poses[self.tick] :], step))
        noise = np.diag([step.var_xy, step.var_xy, step.var_theta]) / trust
        self.poses[self.tick + 1] = self._attach(self.poses[self.tick], POSE, mean, best, noise)
        self.tick += 1

    def drop_pose(self, tick: int) -> None:
        self._release(self.poses.pop(tick), len(POSE))

    def drop_landmark(self, slot: int) -> None:
        self._release(self.landmarks.pop(slot), len(POINT))

    def absorb(self, entries: Indices, hessian: Array, gradient: Array) -> None:
        """Take in terms that were linearised at `best`. `entries` start with the oldest pose."""
        kinds, offset = self.kinds[entries], self.best[entries] - self.mean[entries]
        to_best = np.eye(len(entries))
        to_best[:, 2] += invariant.quarter_turned(offset, kinds)
        hessian = to_best.T @ hessian @ to_best
        gradient = to_best.T @ gradient - hessian @ invariant.step_to(offset, kinds, offset[2])

        rows = self.covariance[entries]
        damping = np.eye(len(entries)) + hessian @ self.block(entries)
        solved = np.linalg.solve(damping, np.column_stack([hessian, gradient]))
        if not np.isfinite(solved).all():
            raise np.linalg.LinAlgError("the update is not finite")
        loss = -(solved[:, :-1] + solved[:, :-1].T) / 2 @ rows
        step = -solved[:, -1] @ rows
        shift = invariant.along_arcs(step, self.kinds, step[self.heading])
        self.mean += shift

        # The covariance follows the mean: each point's error gains (heading error) × its arm.
        arms = invariant.quarter_turned(shift, self.kinds)
        with_heading = rows[2] + rows[:, self.heading] @ loss
        with_heading += with_heading[self.heading] / 2 * arms
        left = np.vstack([rows, arms, with_heading]).T
        right = np.vstack([loss, with_heading, arms])
        covariance = self.covariance
        for first in range(0, len(left), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            covariance[some] += left[some] @ right

        # That is true to first order. A landmark that followed only a part of the turn is off by
        # up to the turn times its shift, and later sightings must be able to put that right.
        if abs(turn := step[self.heading]) > CONSTANTS.slight_turn:
            points = self.landmark_entries(self.landmarks)
            shifts = (shift[points].reshape(-1, 2) ** 2).sum(axis=1)
            covariance[points, points] += turn**2 * shifts.repeat(2)

    def relocate(self, pose: Array, covariance: Array, entries: Indices) -> None:
        """The robot is at `pose`, whatever was believed. `entries` go with it."""
        old = self.pose_entries([self.tick])
        kinds, before = self.kinds[entries], self.mean[old]
        from_old = invariant.rigid_motions(self.mean[entries], kinds, before)
        to_relative = np.hstack([-from_old, np.eye(len(entries))])
        to_relative = invariant.rotated(to_relative.T, kinds, pose[2] - before[2]).T
        relative = to_relative @ self.block(np.concatenate([old, entries])) @ to_relative.T
        positions = invariant.carried(self.mean[entries], kinds, before, pose)

        self.start_at(self.tick, pose, covariance)
        group = np.concatenate([self.pose_entries([self.tick]), entries])
        state = np.concatenate([pose, positions])
        from_new = invariant.rigid_motions(state, self.kinds[group], pose)
        joint = from_new @ covariance @ from_new.T
        joint[3:, 3:] += relative
        self._put(group, state, joint)

    def _attach(self, to: int, kinds: Indices, mean: Array, best: Array, noise: Array) -> int:
        """A new pose or point that is rigidly tied to the pose at entry `to`, but for `noise`."""
        start = self._allocate(kinds)
        new, pose = slice(start, start + len(kinds)), slice(to, to + 3)
        tie = lever(self.mean[pose], mean)[: len(kinds)]
        covariance = self.covariance
        rows = tie @ covariance[pose]
        own = rows[:, pose] @ tie.T
        rows[:, new] = (own + own.T) / 2 + noise
        covariance[new], covariance[:, new] = rows, rows.T
        self.mean[new], self.best[new] = mean, best
        return start

    def _put(self, entries: Indices, mean: Array, covariance: Array) -> None:
        self._storage[entries] = self._storage[:, entries] = 0.0
        self._storage[entries[:, None], entries] = covariance
        self.mean[entries] = self.best[entries] = mean

    def _allocate(self, kinds: Indices) -> int:
        if self._free[len(kinds)]:
            return self._free[len(kinds)].pop()
        start, spare = len(self.mean), np.zeros(len(kinds))
        self.mean, self.best = np.append(self.mean, spare), np.append(self.best, spare)
        self.kinds = np.append(self.kinds, kinds)
        if len(self.mean) > len(self._storage):
            self._storage = np.pad(self._storage, (0, 32 + start // 8))
        return start

    def _release(self, start: int, size: int) -> None:
        entries = slice(start, start + size)
        self._storage[entries] = self._storage[:, entries] = 0.0
        self.mean[entries] = self.best[entries] = 0.0
        self._free[size].append(start)


def _spans(starts: list[int], size: int) -> Indices:
    return np.array([start + part for start in starts for part in range(size)], np.intp)
