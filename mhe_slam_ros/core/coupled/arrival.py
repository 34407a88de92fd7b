"""The arrival cost: all that has left the window, as one Gaussian over poses and the whole map."""

from __future__ import annotations

from collections.abc import Iterable
from math import cos, sin

import numpy as np

from mhe_slam_ros.core.coupled import chart
from mhe_slam_ros.core.coupled.chart import POINT, POSE, Indices
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array

_ROWS_AT_ONCE = 64  # of a covariance update, so that the product stays in the cache


class ArrivalCost:
    """It holds the window's oldest pose, earlier poses that sightings still need, and the map.

    `mean` and `covariance` know only what has left the window; `best` knows the window too.
    `poses` (by tick) and `landmarks` (by slot) give the first entry of each in those arrays.
    """

    def __init__(self) -> None:
        self.poses: dict[int, int] = {}
        self.landmarks: dict[int, int] = {}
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

    def add_landmark(self, slot: int, position: Array, variance: float) -> None:
        """Known only loosely, and relative to the robot, so that it tells nothing of the frame."""
        pose = self.pose_entries([self.tick])
        mean = chart.carried(position, POINT, self.best[pose], self.mean[pose])
        self.landmarks[slot] = self._attach(POINT, mean, position, variance * np.eye(2))

    def advance(self, step: Link, trust: float, best: Array) -> None:
        """Add the next tick's pose. The one before stays until it is dropped."""
        x, y, theta = self.mean[self.pose_entries([self.tick])].tolist()
        mean = np.array(compose((x, y, theta), step[:3]))
        noise = np.diag([step.var_xy, step.var_xy, step.var_theta]) / trust
        self.poses[self.tick + 1] = self._attach(POSE, mean, best, noise)
        self.tick += 1

    def drop_pose(self, tick: int) -> None:
        self._release(self.poses.pop(tick), len(POSE))

    def drop_landmark(self, slot: int) -> None:
        self._release(self.landmarks.pop(slot), len(POINT))

    def absorb(self, entries: Indices, hessian: Array, gradient: Array) -> None:
        """Take in terms that were linearised at `best`. `entries` start with the oldest pose."""
        kinds, offset = self.kinds[entries], self.best[entries] - self.mean[entries]
        to_best = np.eye(len(entries))
        to_best[:, 2] += chart.quarter_turned(offset, kinds)
        hessian = to_best.T @ hessian @ to_best
        gradient = to_best.T @ gradient - hessian @ chart.step_to(offset, kinds, offset[2])

        rows = self.covariance[entries]
        damping = np.eye(len(entries)) + hessian @ self.block(entries)
        solved = np.linalg.solve(damping, np.column_stack([hessian, gradient]))
        if not np.isfinite(solved).all():
            raise np.linalg.LinAlgError("the update is not finite")
        loss = -(solved[:, :-1] + solved[:, :-1].T) / 2 @ rows
        step = -solved[:, -1] @ rows
        shift = chart.along_arcs(step, self.kinds, step[self.heading])
        self.mean += shift

        # The covariance follows the mean: each point's error gains (heading error) × lever.
        lever = chart.quarter_turned(shift, self.kinds)
        with_heading = rows[2] + rows[:, self.heading] @ loss
        with_heading += with_heading[self.heading] / 2 * lever
        left = np.vstack([rows, lever, with_heading]).T
        right = np.vstack([loss, with_heading, lever])
        covariance = self.covariance
        for first in range(0, len(left), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            covariance[some] += left[some] @ right

    def relocate(self, pose: Array, covariance: Array, slots: list[int]) -> None:
        """The robot is at `pose`, whatever was believed. The landmarks `slots` go with it."""
        old, entries = self.pose_entries([self.tick]), self.landmark_entries(slots)
        kinds, before = self.kinds[entries], self.mean[old]
        from_old = chart.rigid_motions(self.mean[entries], kinds, before)
        to_relative = np.hstack([-from_old, np.eye(len(entries))])
        turn = pose[2] - before[2]
        rotation = np.array([[cos(turn), -sin(turn)], [sin(turn), cos(turn)]])
        to_relative = (rotation @ to_relative.reshape(-1, 2, len(entries) + 3)).reshape(
            to_relative.shape
        )
        relative = to_relative @ self.block(np.concatenate([old, entries])) @ to_relative.T
        positions = chart.carried(self.mean[entries], kinds, before, pose)

        self.start_at(self.tick, pose, covariance)
        group = np.concatenate([self.pose_entries([self.tick]), entries])
        state = np.concatenate([pose, positions])
        from_new = chart.rigid_motions(state, self.kinds[group], pose)
        joint = from_new @ covariance @ from_new.T
        joint[3:, 3:] += relative
        self._put(group, state, joint)

    def _attach(self, kinds: Indices, mean: Array, best: Array, noise: Array) -> int:
        """A new pose or point that is rigidly tied to the oldest pose, but for `noise`."""
        start = self._allocate(kinds)
        new, pose = slice(start, start + len(kinds)), slice(self.heading - 2, self.heading + 1)
        tie = np.eye(len(kinds), 3)
        tie[:2, 2] = self.mean[pose][1] - mean[1], mean[0] - self.mean[pose][0]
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
