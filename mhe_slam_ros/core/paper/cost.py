"""A window's cost over the shared residuals, with the noise variables minimised out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Value, wrap
from mhe_slam_ros.core.kernels.rows import as_floats
from mhe_slam_ros.core.paper.plane import as_pairs, as_points, clipped
from mhe_slam_ros.core.paper.problem import PaperProblem, Unknowns
from mhe_slam_ros.core.paper.terms import LINEARISED
from mhe_slam_ros.core.solve.gauss_newton import SolveError, Step

_WITHIN = np.arange(6)
_HESSIAN, _GRADIENT = LINEARISED["hessian"], LINEARISED["gradient"]
_SQUARED, _VARIANCE = LINEARISED.at("squared"), LINEARISED.at("variance")


class Spread(NamedTuple):
    """What the sensors' sigmas make of a solution."""

    pose: Array  # covariance of the newest pose
    landmarks: Array  # (landmarks, 2, 2)
    correlation: float  # of the newest pose's error with that of the tick before


class WindowCost:
    """The unknowns are numbered pose by pose, then landmark by landmark."""

    def __init__(self, problem: PaperProblem, start: Unknowns) -> None:
        self._problem, self._needs_hessian, self._size = problem, True, np.inf
        model, terms, kinds = problem.model, problem.terms, problem.kinds
        self._poses, self._rows = start.poses.size, as_floats(terms)
        self._unknowns = np.concatenate([start.poses.ravel(), start.landmarks.view(float)])
        self._priors = np.zeros(len(self._unknowns))
        self._priors[:3] = problem.prior
        self._arrival = np.zeros(len(self._unknowns))
        self._arrival[:3] = model.pose.arrival(problem.ticks)

        self.weights = model.pose.misfit * problem.discounts
        self.weights[: kinds.moves.stop] *= 2 * model.pose.noise / model.pose.misfit
        self._columns = columns = 3 * terms["tick"][:, None] + _WITHIN
        if len(start.landmarks):
            self._priors[self._poses :] = as_pairs(problem.landmark_priors["position"]).ravel()
            self._arrival[self._poses :] = model.landmark.arrival(problem.ticks)
            self.weights[kinds.sightings] *= model.landmark.misfit / model.pose.misfit
            landmarks = self._poses + 2 * terms["landmark"][kinds.sightings, None]
            columns[kinds.sightings, 3:5] = landmarks + _WITHIN[:2]
        self._cells = ((columns * len(self._unknowns))[:, :, None] + columns[:, None]).ravel()

    @property
    def state(self) -> Unknowns:
        poses, landmarks = self._unknowns[: self._poses], self._unknowns[self._poses :]
        return Unknowns(poses.reshape(-1, 3), landmarks.view(complex))

    def linearise(self) -> Step:
        model, seen = self._problem.model, self._problem.kinds.anchors.start
        states, rows, size = self._unknowns[self._columns], self._rows, len(self._unknowns)
        self._terms = model.pose_terms(states[:seen], rows[:seen])
        if seen < len(rows):
            sightings = model.sighting_terms(states[seen:], rows[seen:])
            self._terms = np.concatenate([self._terms, sightings])
        if self._needs_hessian:
            hessian = self.summed(self.weights)
            hessian.ravel()[:: size + 1] += self._arrival
            self._factor, failure = dpotrf(hessian.T, lower=True, overwrite_a=True)
            if failure:
                raise SolveError("the window's problem has no minimum")
        pulls = self._terms[:, _GRADIENT] * self.weights[:, None]
        gradient = self._arrival * self._prior_errors()
        gradient += np.bincount(self._columns.ravel(), pulls.ravel(), size)
        self._against, last = self._solved(gradient), self._size
        self._size = float(abs(self._against).max())
        self._needs_hessian = self._size > min(CONSTANTS.same_hessian_step, last / 4)
        return Step(self._size, float(self._against @ gradient))

    def move(self, share: Value) -> None:
        self._unknowns = self._unknowns - share * self._against

    def summed(self, weights: Array) -> Array:
        """Σ w JᵀJ over the rows. Like all below, it is as of the last linearisation."""
        size, hessians = len(self._unknowns), self._terms[:, _HESSIAN] * weights[:, None]
        return (
            np.bincount(self._cells, hessians.ravel(), size**2)
            .astype(float, copy=False)
            .reshape(size, size)
        )

    def cost(self) -> float:
        misfit = self.weights @ self._terms[:, _SQUARED]
        return float(misfit + self._arrival @ self._prior_errors() ** 2)

    def errors(self) -> Array:
        """The size of each row's error."""
        return np.sqrt(self._terms[:, _SQUARED])

    def meets_constraints(self) -> bool:
        model = self._problem.model
        if model.limits_are_constraints and (self.errors() > self._problem.terms["limit"]).any():
            return False
        if model.workspace is None:
            return True
        points = np.append(as_points(self.state.poses), self.state.landmarks)
        return bool((clipped(points, model.workspace) == points).all())

    def spread(self) -> Spread:
        """H⁻¹ S H⁻¹, S being the gradient's covariance: these weights are no inverse variances."""
        problem, size, last = self._problem, len(self._unknowns), self._poses - 3
        gains = self._solved(np.eye(size, size - last, -last))
        variances = self.weights**2 * self._terms[:, _VARIANCE]
        of_gradient = self.summed(variances)
        of_gradient[:3, :3] += self._arrival[0] ** 2 * problem.prior_covariance
        if size == self._poses:
            joint, is_last = gains.T @ of_gradient @ gains, problem.ages == 0
            of_last = ((variances * is_last) @ self._terms[:, _HESSIAN]).reshape(6, 6)
            fresh = (gains[-6:].T @ of_last @ gains[-6:]).diagonal() / joint.diagonal()
            return Spread(joint, np.zeros((0, 2, 2)), max(1 - sum(fresh.tolist()) / 3, 0.0) ** 0.5)
        pairs = np.arange(self._poses, size).reshape(-1, 2)
        of_priors = self._arrival[-1] ** 2 * problem.landmark_priors["covariance"]
        of_gradient[pairs[:, :, None], pairs[:, None]] += of_priors
        joint, pairs = gains.T @ of_gradient @ gains, pairs - last
        return Spread(joint[:3, :3], joint[pairs[:, :, None], pairs[:, None]], 0.0)

    def _solved(self, right: Array) -> Array:
        solution: Array = dpotrs(self._factor, right, lower=True)[0]
        return solution

    def _prior_errors(self) -> Array:
        """Only those that have a weight mean anything."""
        errors = self._unknowns - self._priors
        errors[2] = wrap(errors[2])
        return errors
