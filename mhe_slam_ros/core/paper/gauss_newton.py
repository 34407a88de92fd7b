"""The fast solver of a window's problem, and the covariance of any solution.

No term joins two landmarks, so they are eliminated one by one (the Schur complement), and what is
left has the size of the poses alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import Indices, as_pairs, as_points
from mhe_slam_ros.core.paper.problem import State
from mhe_slam_ros.core.paper.residuals import Linearization, Residuals

SMALL_STEP = 1e-7  # metres or radians
_MAX_ITERATIONS = 50
_SAME_HESSIAN = 0.05  # it serves again after a step below this, while the steps shrink fast


class _Blocks(NamedTuple):
    """A symmetric matrix over all unknowns, without its zeros between landmarks."""

    poses: Array  # (p, p)
    mixed: Array  # (landmarks, 2, p)
    landmarks: Array  # (landmarks, 2, 2)


class Spread(NamedTuple):
    """What the sensors' sigmas make of a solution."""

    pose: Array  # covariance of the newest pose
    landmarks: Array  # (landmarks, 2, 2)
    correlation: float  # of the newest pose's error with that of the tick before


class Hessian:
    """Jᵀ W J at one state, inverted."""

    def __init__(self, residuals: Residuals, at: Linearization) -> None:
        self._residuals = residuals
        self._at = at
        self._products = (at.slopes.conj()[:, :, None] * at.slopes[:, None, :]).real.reshape(-1, 25)
        reduced, mixed, landmarks = self._weighted(residuals.weights)
        reduced[(0, 1, 2), (0, 1, 2)] += residuals.pose_arrival
        self._has_landmarks = len(landmarks) > 0
        if self._has_landmarks:
            self._inverses = np.linalg.inv(landmarks + residuals.landmark_arrival * np.eye(2))
            self._carried = self._inverses @ mixed  # how the landmarks follow the poses, negated
            reduced -= _flat(mixed).T @ _flat(self._carried)
        self._gain = np.linalg.inv(reduced)

    def step(self, at: Linearization) -> State:
        residuals, size = self._residuals, self._residuals.pose_unknowns
        pulls = (at.slopes * (residuals.weights * at.errors).conj()[:, None]).real
        gradient = _totals(residuals.columns.ravel(), pulls.ravel(), residuals.unknowns)
        gradient[:3] += residuals.pose_arrival * at.prior_error
        if not self._has_landmarks:
            return State(-(self._gain @ gradient).reshape(-1, 3), at.state.landmarks)

        own = gradient[size:].reshape(-1, 2)
        own += residuals.landmark_arrival * as_pairs(at.landmark_prior_errors)
        poses = self._gain @ (own.ravel() @ _flat(self._carried) - gradient[:size])
        landmarks = -(self._inverses @ own[..., None])[..., 0] - self._carried @ poses
        return State(poses.reshape(-1, 3), as_points(landmarks))

    def spread(self) -> Spread:
        """H⁻¹ S H⁻¹, S being the gradient's covariance: these weights are no inverse variances."""
        residuals, problem, gain = self._residuals, self._residuals.problem, self._gain
        energies = residuals.weights**2 * self._at.variances
        noise = self._weighted(energies)
        noise.poses[:3, :3] += residuals.pose_arrival**2 * problem.prior_covariance
        if not self._has_landmarks:
            newest = gain[-3:] @ noise.poses @ gain[-3:].T
            return Spread(newest, noise.landmarks, self._correlation(energies, newest))

        inverses, carried = self._inverses, self._carried
        of_priors = residuals.landmark_arrival**2 * problem.landmark_priors["covariance"]
        own = noise.landmarks + of_priors
        shared = noise.mixed - own @ carried
        through_landmarks = _flat(noise.mixed).T @ _flat(carried) + _flat(carried).T @ _flat(shared)
        poses = gain @ (noise.poses - through_landmarks) @ gain.T
        cross = inverses @ shared @ gain @ _transposed(carried)
        landmarks = inverses @ own @ inverses + carried @ poses @ _transposed(carried)
        return Spread(poses[-3:, -3:], landmarks - cross - _transposed(cross), 0.0)

    def _weighted(self, weights: Array) -> _Blocks:
        residuals, size = self._residuals, self._residuals.pose_unknowns
        products = (weights[:, None] * self._products).ravel()
        rows = _totals(residuals.cells, products, residuals.unknowns * (size + 2))
        rows = rows.reshape(-1, size + 2)
        own = rows[size:].reshape(-1, 2, size + 2)
        return _Blocks(rows[:size, :size], own[..., :size], own[..., size:])

    def _correlation(self, energies: Array, total: Array) -> float:
        """From the share of the variance that did not come with the last tick's own noise."""
        residuals = self._residuals
        last = residuals.problem.terms["node"] == residuals.problem.ticks - 1
        effects = (self._gain[-3:, residuals.columns[last]] * self._at.slopes[last]).sum(axis=2)
        fresh = abs(effects) ** 2 @ energies[last]
        return float(np.sqrt(max(1 - (fresh / total.diagonal()).sum() / 3, 0.0)))


def minimum(residuals: Residuals, start: State) -> tuple[Linearization, Hessian]:
    """Gauss-Newton, without the constraints."""
    at, last_size = residuals.at(start), np.inf
    hessian = Hessian(residuals, at)
    for _ in range(_MAX_ITERATIONS):
        at, size = _descend(residuals, at, hessian.step(at))
        if size < SMALL_STEP:
            break
        if size > min(_SAME_HESSIAN, last_size / 2):
            hessian = Hessian(residuals, at)
        last_size = size
    return at, hessian


def _descend(residuals: Residuals, at: Linearization, step: State) -> tuple[Linearization, float]:
    """Take the step, halved until the cost falls. Returns its size, too."""
    poses, landmarks = step
    size = max(abs(poses).max(), abs(landmarks).max(initial=0.0))
    while size < np.inf:
        trial = residuals.at(State(at.state.poses + poses, at.state.landmarks + landmarks))
        if trial.cost <= at.cost or size < SMALL_STEP:
            return trial, size
        poses, landmarks, size = poses / 2, landmarks / 2, size / 2
    return at, 0.0


def _totals(places: Indices, values: Array, size: int) -> Array:
    return np.asarray(np.bincount(places, values, size), dtype=float)


def _flat(blocks: Array) -> Array:
    return blocks.reshape(-1, blocks.shape[2])


def _transposed(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2)
