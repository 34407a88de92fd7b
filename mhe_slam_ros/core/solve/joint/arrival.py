"""The arrival cost: all that has left the window, as one Gaussian over poses and the whole map."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, compose, lever
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.invariant import POINT, POSE
from mhe_slam_ros.core.solve.joint.linear_update import LinearUpdate

_QUARTER_TURN = np.array([[-1.0], [1.0]])  # of y and x
_VARIANCES = np.array([3, 3, 4])  # of x, y and θ in a `STEP`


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
        self.drop_poses(list(self.poses))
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
        self.landmarks[slot] = self._allocate(POINT)
        tie = lever(self.mean[pose], mean)[: len(POINT)]
        self._attach(self.landmark_entries([slot]), start, tie, mean, position, covariance)

    def add_origin(self, tick: int) -> None:
        """A copy of that tick's pose, which stays."""
        self.origins.append(self._allocate(POSE))
        new, old = self.origin_entries([-1]), self.pose_entries([tick])
        self._attach(new, old[0], np.eye(3), self.mean[old], self.best[old], np.zeros((3, 3)))

    def advance(self, steps: Array, trusts: Array, best: Array) -> None:
        """Add a pose for each `STEP`. Those before stay until they are dropped."""
        start, ticks = self.poses[self.tick], range(self.tick + 1, self.tick + 1 + len(steps))
        first = self.mean[start : start + 3].tolist()
        path = np.array([*accumulate(steps.tolist(), compose, initial=first)])
        # How each new pose changes with the first, and with each new one up to itself.
        ties = _shifts(len(steps)).copy()
        arms = (path[1:, 1::-1, None] - path.T[1::-1]) * _QUARTER_TURN
        ties.reshape(len(steps), 3, -1)[:, :2, 2::3] = arms * ties[::3, None, ::3]
        variances = steps.take(_VARIANCES, axis=1) / trusts[:, None]
        noise = ties[:, 3:] * variances.ravel() @ ties[:, 3:].T
        self.poses |= {tick: self._allocate(POSE) for tick in ticks}
        self._attach(self.pose_entries(ticks), start, ties[:, :3], path[1:], best, noise)
        self.tick = ticks[-1]

    def drop_poses(self, ticks: Iterable[int]) -> None:
        self._release([self.poses.pop(tick) for tick in ticks], len(POSE))

    def drop_landmark(self, slot: int) -> None:
        self._release([self.landmarks.pop(slot)], len(POINT))

    def absorb(self, entries: Indices, hessian: Array, gradient: Array) -> None:
        """Take in terms that were linearised at `best`. `entries` start with the oldest pose."""
        kinds, offset = self.kinds[entries], self.best[entries] - self.mean[entries]
        to_best = invariant.transport(offset, kinds)
        hessian = to_best.T @ hessian @ to_best
        gradient = to_best.T @ gradient - hessian @ invariant.step_to(offset, kinds, offset[2])

        update = LinearUpdate(self.covariance, entries, hessian, gradient)
        if not np.isfinite(update.step).all():
            raise np.linalg.LinAlgError("the update is not finite")
        self.mean += (shift := update.apply(self.kinds))

        # That is right to first order. A landmark that followed only a part of the turn is off by
        # up to the turn times its shift, and later sightings must be able to put that right.
        if abs(turn := update.step[entries[2]]) > CONSTANTS.slight_turn:
            points = self.landmark_entries(self.landmarks)
            shifts = (shift[points].reshape(-1, 2) ** 2).sum(axis=1)
            self.covariance[points, points] += turn**2 * shifts.repeat(2)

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

    def _attach(
        self, new: Indices, to: int, tie: Array, mean: Array, best: Array, noise: Array
    ) -> None:
        """Entries that change by `tie` with the pose at entry `to`, but for `noise`."""
        covariance, pose = self.covariance, slice(to, to + 3)
        rows = tie @ covariance[pose]
        own = rows[:, pose] @ tie.T + noise
        rows[:, new] = (own + own.T) / 2
        covariance[new], covariance[:, new] = rows, rows.T
        self.mean[new], self.best[new] = mean.ravel(), best.ravel()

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

    def _release(self, starts: list[int], size: int) -> None:
        entries, covariance = _spans(starts, size), self.covariance
        covariance[entries] = covariance[:, entries] = 0.0
        self.mean[entries] = self.best[entries] = 0.0
        self._free[size] += starts


@lru_cache
def _shifts(steps: int) -> Array:
    """How the poses of a path after its first move with each one up to them, without turning."""
    return np.kron(np.tri(steps + 1)[1:], np.eye(3)).astype(float)


def _spans(starts: list[int], size: int) -> Indices:
    return (np.array(starts, np.intp)[:, None] + np.arange(size)).ravel()
