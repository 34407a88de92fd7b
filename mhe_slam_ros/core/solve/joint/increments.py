"""Between two solves of the window: its solution, carried on by one linear update in each tick.

That is the Gauss-Newton step of the longer window, with the older terms left as they were
linearised. It serves only for news that is unremarkable. Anything else gets a solve.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Pose, compose, lever
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.linear_update import LinearUpdate
from mhe_slam_ros.core.solve.joint.model import GATE, Model
from mhe_slam_ros.core.solve.joint.problem import (
    Problem,
    add_absolutes,
    blocks_of,
    sighting_columns,
)
from mhe_slam_ros.core.solve.joint.rows import SightingRows
from mhe_slam_ros.core.window.motion import Motion

_ROOM = 3 * CONSTANTS.solve_period


class Increments:
    """The unknowns are the problem's, and then the poses that have come since."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._model, self.entries, self._shared = model, problem.entries, problem.shared
        self._window, self._solved = problem.poses.size, len(problem.state)
        self._size = size = self._solved
        self._state = np.concatenate([problem.state, np.zeros(_ROOM)])
        self._kinds = np.concatenate([problem.kinds, *[invariant.POSE] * CONSTANTS.solve_period])
        self._covariance = np.zeros((size + _ROOM, size + _ROOM))
        self._covariance[:size, :size] = problem.covariance
        self._poses = list(range(0, problem.poses.size, 3))  # the first column of each
        self._columns = dict(zip(problem.entries.tolist(), problem.shared.tolist(), strict=True))

    @property
    def poses(self) -> Array:
        window, since = self._state[: self._window], self._state[self._solved : self._size]
        return np.concatenate([window, since]).reshape(-1, 3)

    @property
    def shared(self) -> Array:
        """The estimates of the arrival cost's `entries`."""
        return self._state[self._shared]

    @property
    def newest(self) -> tuple[Array, Array]:
        """The pose, and its covariance."""
        own = slice(self._poses[-1], self._poses[-1] + 3)
        return self._state[own].copy(), self._covariance[own, own].copy()

    def put(self, place: int, pose: Pose) -> None:
        self._state[self._poses[place] : self._poses[place] + 3] = pose

    def advance(self, step: Motion) -> None:
        covariance, start = self._covariance, self._size
        last, new = slice(self._poses[-1], self._poses[-1] + 3), slice(start, start + 3)
        before = self._state[last].tolist()
        self._state[new] = after = compose(before, step)
        tie = lever(before, after)
        covariance[new] = tie @ covariance[last]
        covariance[:, new] = covariance[:, last] @ tie.T
        for column, variance in enumerate((step.var_xy, step.var_xy, step.var_theta), start):
            covariance[column, column] += variance
        self._poses.append(start)
        self._size += 3

    def update(self, rows: SightingRows, newest: int, absolute_terms: Array) -> bool:
        """Admit these sightings, and the `PoseTerms` of the tick `newest`; or change nothing."""
        if -1 in (landmarks := [self._columns.get(entry, -1) for entry in rows["entry"].tolist()]):
            return False
        # The equations cover only what the news touches: the newest pose, others, the landmarks.
        ticks = rows["tick"].tolist()
        places = {tick: 3 * place for place, tick in enumerate(dict.fromkeys([newest, *ticks]))}
        poses = [self._poses[tick - newest - 1] for tick in places]
        known = np.array(
            [start + part for start in poses for part in (0, 1, 2)]
            + [start + part for start in landmarks for part in (0, 1)]
        )
        equations = NormalEquations(len(known))
        add_absolutes(equations, absolute_terms)
        own = _columns(tuple(places[tick] for tick in ticks), 3 * len(poses))
        columns = known[own]
        blocks = blocks_of(self._covariance, columns)
        surprises, *terms = self._model.judged(self._state[columns], blocks, rows["data"])
        if not all(surprise <= GATE for surprise in surprises.tolist()):
            return False
        equations.add_blocks(own, *terms)
        update = LinearUpdate(self._covariance, known, equations.hessian, equations.gradient)
        if not abs(update.step).max() < CONSTANTS.small_step:
            return False
        self._state += update.apply(self._kinds)
        rows["surprise"], rows["admitted"] = surprises, True
        return True


@lru_cache
def _columns(poses: tuple[int, ...], first_landmark: int) -> Indices:
    return sighting_columns(poses, range(first_landmark, first_landmark + 2 * len(poses), 2))
