"""The fast solver of a window's problem, and the covariance of any solution.

No term joins two landmarks, so they are eliminated one by one (the Schur complement), and what is
left has the size of the poses alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import as_pairs, as_points
from mhe_slam_ros.core.paper.problem import State
from mhe_slam_ros.core.paper.residuals import Linearization, Residuals

SMALL_STEP = 1e-7  # metres or radians
_MAX_ITERATIONS = 50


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


class GaussNewton:
    def __init__(self, residuals: Residuals) -> None:
        self._residuals = residuals
        size, columns = residuals.pose_unknowns, residuals.columns
        self._unknowns = size + 2 * len(residuals.problem.landmark_priors)
        # A row of the matrix keeps the poses' columns, and two for the row's own landmark.
        kept = np.where(columns < size, columns, size + (columns - size) % 2)
        self._cells = (columns[:, :, None] * (size + 2) + kept[:, None, :]).ravel()

    def minimum(self, start: State) -> Linearization:
        """Without the constraints. A step that raises the cost is halved."""
        at = self._residuals.at(start)
        for _ in range(_MAX_ITERATIONS):
            poses, landmarks = self._step(at)
            size = max(abs(poses).max(), abs(landmarks).max(initial=0.0))
            while SMALL_STEP < size < np.inf:
                trial = self._residuals.at(
                    State(at.state.poses + poses, at.state.landmarks + as_points(landmarks))
                )
                if trial.cost <= at.cost:
                    at = trial
                    break
                poses, landmarks, size = poses / 2, landmarks / 2, size / 2
            else:
                break
        return at

    def spread(self, at: Linearization) -> Spread:
        """H⁻¹ S H⁻¹, S being the gradient's covariance: these weights are no inverse variances."""
        residuals, problem = self._residuals, self._residuals.problem
        energies = residuals.weights**2 * at.variances
        noise = self._product(at, energies)
        noise.poses[:3, :3] += residuals.pose_arrival**2 * problem.prior_covariance
        reduced, inverses, carried = self._reduced(at)
        gain = np.linalg.inv(reduced)
        if not len(inverses):
            newest = gain[-3:] @ noise.poses @ gain[-3:].T
            return Spread(newest, inverses, self._correlation(at, gain[-3:], energies, newest))

        own = (
            noise.landmarks + residuals.landmark_arrival**2 * problem.landmark_priors["covariance"]
        )
        shared = noise.mixed - own @ carried
        left = (
            noise.poses - _flat(noise.mixed).T @ _flat(carried) - _flat(carried).T @ _flat(shared)
        )
        poses = gain @ left @ gain
        carried_t = carried.swapaxes(1, 2)
        cross = inverses @ shared @ gain @ carried_t
        landmarks = inverses @ own @ inverses - cross - cross.swapaxes(1, 2)
        return Spread(poses[-3:, -3:], landmarks + carried @ poses @ carried_t, 0.0)

    def _step(self, at: Linearization) -> tuple[Array, Array]:
        residuals, size = self._residuals, self._residuals.pose_unknowns
        pulls = (at.slopes * (residuals.weights * at.errors).conj()[:, None]).real
        gradient = np.bincount(residuals.columns.ravel(), pulls.ravel(), self._unknowns)
        gradient[:3] += residuals.pose_arrival * at.prior_error
        reduced, inverses, carried = self._reduced(at)
        if not len(inverses):
            return -np.linalg.solve(reduced, gradient).reshape(-1, 3), np.zeros((0, 2))

        own = (
            gradient[size:]
            + residuals.landmark_arrival * as_pairs(at.landmark_prior_errors).ravel()
        )
        poses = -np.linalg.solve(reduced, gradient[:size] - own @ _flat(carried))
        landmarks = -(inverses @ own.reshape(-1, 2, 1))[..., 0] - carried @ poses
        return poses.reshape(-1, 3), landmarks

    def _reduced(self, at: Linearization) -> tuple[Array, Array, Array]:
        """Of the Hessian: the Schur complement, each landmark's H_ll⁻¹, and its H_ll⁻¹ H_lp."""
        residuals = self._residuals
        poses, mixed, landmarks = self._product(at, residuals.weights)
        poses[(0, 1, 2), (0, 1, 2)] += residuals.pose_arrival
        if not len(landmarks):
            return poses, landmarks, mixed
        inverses = np.linalg.inv(landmarks + residuals.landmark_arrival * np.eye(2))
        carried = inverses @ mixed
        return poses - _flat(mixed).T @ _flat(carried), inverses, carried

    def _product(self, at: Linearization, weights: Array) -> _Blocks:
        """Jᵀ W J"""
        size, slopes = self._residuals.pose_unknowns, at.slopes
        products = ((slopes.conj() * weights[:, None])[:, :, None] * slopes[:, None, :]).real
        cells = np.bincount(self._cells, products.ravel(), self._unknowns * (size + 2))
        rows = cells.reshape(-1, size + 2)
        own = rows[size:].reshape(-1, 2, size + 2)
        return _Blocks(rows[:size, :size], own[..., :size], own[..., size:])

    def _correlation(self, at: Linearization, gain: Array, energies: Array, total: Array) -> float:
        """From the share of the variance that did not come with the last tick's own noise."""
        residuals = self._residuals
        last = residuals.problem.terms["node"] == residuals.problem.ticks - 1
        effects = (gain[:, residuals.columns[last]] * at.slopes[last]).sum(axis=2)
        fresh = abs(effects) ** 2 @ energies[last]
        return float(np.sqrt(max(1 - (fresh / total.diagonal()).sum() / 3, 0.0)))


def _flat(blocks: Array) -> Array:
    return blocks.reshape(-1, blocks.shape[2])
