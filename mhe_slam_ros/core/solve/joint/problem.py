"""One tick's least-squares problem: the window's poses, and the keys seen from them.

The other keys are not solved for. They follow from these through the arrival cost's covariance.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Value
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.schemes.base import FULL
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations, SolveError, Step, Terms, minimise
from mhe_slam_ros.core.solve.joint import invariant
from mhe_slam_ros.core.solve.joint.arrival import ArrivalCost
from mhe_slam_ros.core.solve.joint.model import GATE, Model
from mhe_slam_ros.core.solve.joint.rows import SightingRows

_WHOSE, _WITHIN = np.array([0, 0, 0, 1, 1]), np.array([0, 1, 2, 0, 1])


def unknowns(
    arrival: ArrivalCost, rows: SightingRows, poses: int, kept: Iterable[int] = ()
) -> tuple[Indices, Indices]:
    """The arrival cost's entries that take part, and each sighting's five columns.

    The columns are the window's `poses`, then earlier poses from the newest back, then landmarks.
    The earlier ticks in `kept` take part even with no sighting.
    """
    ticks, starts = rows["tick"].tolist(), rows["entry"].tolist()
    earlier = sorted({*kept, *(tick for tick in set(ticks) if tick < arrival.tick)}, reverse=True)
    in_order, seen = [*range(arrival.tick, arrival.tick + poses), *earlier], sorted(set(starts))
    of_ticks = {tick: 3 * place for place, tick in enumerate(in_order)}
    of_starts = {start: 3 * len(in_order) + 2 * place for place, start in enumerate(seen)}
    entries = np.array(
        [arrival.poses[tick] + part for tick in (arrival.tick, *earlier) for part in (0, 1, 2)]
        + [start + part for start in seen for part in (0, 1)]
    )
    return entries, sighting_columns(
        map(of_ticks.__getitem__, ticks), map(of_starts.__getitem__, starts)
    )


def sighting_columns(poses: Iterable[int], landmarks: Iterable[int]) -> Indices:
    """From the first column of each sighting's pose, and of its landmark."""
    firsts = np.array([[*poses], [*landmarks]], np.intp)
    columns: Indices = firsts.T.take(_WHOSE, axis=1) + _WITHIN
    return columns


@lru_cache
def step_columns(steps: int) -> Indices:
    """Of each pair of neighbours among poses that the unknowns begin with."""
    return 3 * np.arange(steps)[:, None] + np.arange(6)


def add_absolutes(equations: NormalEquations, terms: Array, first: int = 0) -> None:
    """`PoseTerms` of the poses that the unknowns begin with, from the `first` on."""
    if np.count_nonzero(terms):
        columns = np.arange(3 * first, 3 * (first + len(terms))).reshape(-1, 3)
        equations.add_blocks(columns, terms[:, FULL], terms[:, 6:])


def blocks_of(covariance: Array, columns: Indices) -> Array:
    """With a row of columns for each, a block for each."""
    block: Array = covariance[columns[..., None], columns[..., None, :]]
    return block


class Problem:
    """Build it, `solve` it, then ask it for covariances until the arrival cost next changes.

    The columns `shared` of its `state` are the arrival cost's `entries`.
    """

    def __init__(
        self,
        model: Model,
        arrival: ArrivalCost,
        poses: Array,
        steps: Array,
        absolutes: Callable[[Array], Array],
        rows: SightingRows,
    ) -> None:
        self.rows = rows
        self._model, self._arrival, self._count = model, arrival, len(poses)
        self._steps, self._absolutes = steps, absolutes
        self.entries, self._columns = unknowns(arrival, rows, len(poses))
        others = self.entries[3:]
        self.state = np.concatenate([poses.ravel(), arrival.best[others]])
        self.kinds = np.concatenate([*[invariant.POSE] * len(poses), arrival.kinds[others]])
        self.shared = np.concatenate([np.arange(3), np.arange(poses.size, len(self.state))])
        self._step_columns = step_columns(len(steps))
        self._information = np.linalg.inv(arrival.block(self.entries))
        self._is_first, self._vouched = True, False

    @property
    def poses(self) -> Array:
        return self.state[: 3 * self._count].reshape(-1, 3)

    @property
    def newest_covariance(self) -> Array:
        newest = slice(3 * self._count - 3, 3 * self._count)
        return self.covariance[newest, newest].copy()

    @property
    def local_covariance(self) -> Array:
        """Of the newest pose, were the keys and the pose before it known."""
        newest = slice(3 * self._count - 3, 3 * self._count)
        return np.asarray(np.linalg.inv(self._hessian[newest, newest]), float)

    def solve(self, vouched: bool) -> None:
        """It gates the sightings, and writes `best` of the arrival cost.

        With `vouched`, sightings that are marked as admitted start at full weight however far off.
        """
        self._vouched = vouched
        last = minimise(self, CONSTANTS.small_step)
        if last.size >= CONSTANTS.small_step and last.gain > (2 * CONSTANTS.gate_sigmas) ** 2:
            raise SolveError("the window's problem does not converge")
        if vouched:
            self.rows["admitted"] &= self._squared <= GATE
        both = invariant.following(self._shift, self.kinds, self.covariance[2], 2)
        self.covariance += both.T @ both[::-1].copy()
        self._spread()

    def linearise(self) -> Step:
        equations, admitted = self._without_sightings(), self.rows["admitted"]
        residuals = self._model.sighting(self.state[self._columns], self.rows["data"])
        self._squared = squared = residuals.squared
        if self._is_first and self._vouched:
            squared[squared > GATE] = 0.0
        elif self._is_first:
            admitted &= squared <= GATE
        equations.add(Terms(self._columns, residuals, (admitted * cauchy_weight(squared))[:, None]))
        self._solve(equations)
        if self._is_first and not admitted.all():
            self._admit(equations)
        self._is_first = False
        return Step(float(np.abs(self._step).max()), -float(self._step @ equations.gradient))

    def move(self, share: Value) -> None:
        step = share * self._step
        self._shift = invariant.along_arcs(step, self.kinds, step[2])
        self.state += self._shift

    def joint_covariance(self, entries: Indices, places: Indices | None = None) -> Array:
        """Of some entries of the arrival cost, then of the poses at `places` in the window."""
        arrival, shared = self._arrival, self.shared
        own = (3 * places[:, None] + (0, 1, 2)).ravel() if places is not None else entries[:0]
        follows = np.zeros((len(entries) + len(own), len(shared) + len(own)))
        follows[: len(entries), : len(shared)] = self._follows[entries]
        follows[len(entries) :, len(shared) :] = np.eye(len(own))
        joint = follows @ self._block(np.concatenate([shared, own])) @ follows.T
        explained = self._gain[entries] @ arrival.covariance[self.entries[:, None], entries]
        joint[: len(entries), : len(entries)] += arrival.block(entries) - explained
        return (joint + joint.T) / 2

    def own_covariances(self, groups: Indices) -> Array:
        """The blocks on the diagonal of `joint_covariance`, for each row of entries."""
        prior, follows, shared = self._arrival.covariance, self._follows[groups], self.shared
        blocks = prior[groups[:, :, None], groups[:, None, :]]
        blocks -= self._gain[groups] @ prior[self.entries].T[groups].transpose(0, 2, 1)
        blocks += follows @ self._block(shared) @ follows.transpose(0, 2, 1)
        return blocks

    def _solve(self, equations: NormalEquations) -> None:
        self._hessian = equations.hessian
        self.covariance = np.asarray(np.linalg.inv(equations.hessian), float)
        self._step = -(self.covariance @ equations.gradient)
        if not (np.isfinite(self._step).all() and self.covariance.diagonal().min() > 0):
            raise SolveError("the window's problem has no minimum")

    def _block(self, columns: Indices) -> Array:
        return blocks_of(self.covariance, columns)

    def _admit(self, equations: NormalEquations) -> None:
        """Add the sightings that fit what the others predict."""
        rows = self.rows
        (new,) = (~rows["admitted"]).nonzero()
        columns = self._columns[new]
        known = (self.state[columns], self._block(columns), rows["data"][new])
        surprises, *terms = self._model.judged(*known, self._step[columns])
        rows["surprise"][new], rows["admitted"][new] = surprises, surprises <= GATE
        if rows["admitted"][new].any():
            equations.add_blocks(columns, *terms)
            self._solve(equations)

    def _without_sightings(self) -> NormalEquations:
        equations, shared = NormalEquations(len(self.state)), self.shared
        error, jacobian = self._arrival_error()
        weighted = jacobian.T @ self._information
        equations.hessian[shared[:, None], shared] = weighted @ jacobian
        equations.gradient[shared] = weighted @ error
        _, *terms = self._model.step_terms(self.state[self._step_columns], self._steps)
        equations.add_blocks(self._step_columns, *terms)
        add_absolutes(equations, self._absolutes(self.poses))
        return equations

    def _arrival_error(self) -> tuple[Array, Array]:
        """The step from the arrival cost's mean to the estimate, and its Jacobian."""
        kinds = self.kinds[self.shared]
        offset = self.state[self.shared] - self._arrival.mean[self.entries]
        return invariant.step_to(offset, kinds, offset[2]), invariant.transport(-offset, kinds)

    def _spread(self) -> None:
        """Move all that the arrival cost holds by its correlation with what was solved."""
        arrival = self._arrival
        error, jacobian = self._arrival_error()
        # For every entry of the arrival cost: how it follows the prior's error, and the estimate's.
        self._gain = arrival.covariance[self.entries].T @ self._information
        shift = invariant.along_arcs(self._gain @ error, arrival.kinds, error[2])
        if not np.isfinite(shift).all():
            raise SolveError("the arrival cost is not finite")
        arrival.best = arrival.mean + shift
        arrival.best[self.entries] = self.state[self.shared]
        self._follows = self._gain @ jacobian
        self._follows[:, 2] += invariant.quarter_turned(shift, arrival.kinds)
