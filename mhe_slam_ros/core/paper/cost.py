"""A window's cost over the shared factors, with the noise variables minimised out."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Value, wrap
from mhe_slam_ros.core.models import factors
from mhe_slam_ros.core.paper.plane import as_pairs, as_points, clipped
from mhe_slam_ros.core.paper.problem import PaperProblem, Unknowns
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations, Step, Terms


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
        self._poses = start.poses.size
        self._unknowns = np.append(start.poses, as_pairs(start.landmarks))
        self._priors = np.append(problem.prior, as_pairs(problem.landmark_priors["position"]))
        self._with_prior = np.array([0, 1, 2, *range(self._poses, len(self._unknowns))])
        self._arrival = np.full(len(self._priors), model.landmark.arrival(problem.ticks))
        self._arrival[:3] = model.pose.arrival(problem.ticks)

        self._weights = model.pose.misfit * problem.discounts()[:, None]
        self._weights[kinds.moves] *= 2 * model.pose.noise / model.pose.misfit
        self._weights[kinds.sightings] *= model.landmark.misfit / model.pose.misfit
        self._columns = 3 * terms["tick"][:, None] + np.arange(6)
        self._columns[kinds.sightings, 3:5] = (
            self._poses + 2 * terms["landmark"][kinds.sightings, None] + (0, 1)
        )

        # Variances of one, so that the factors give the plain errors.
        offsets, values = (
            np.column_stack([as_pairs(terms["offset"]), terms["turn"]]),
            as_pairs(terms["value"]),
        )
        self._steps = np.ones((problem.ticks, factors.STEP.size))
        self._steps[:, :3] = offsets[kinds.moves] + offsets[kinds.turns]
        self._fixes = np.zeros((len(terms), factors.FIX.size))
        self._fixes[:, :3], self._fixes[:, 3:5], self._fixes[:, 5] = offsets, values, values[:, 0]
        self._fixes[kinds.positions, 6:8] = self._fixes[kinds.headings, 8] = 1.0
        if kinds.anchors.start < len(terms):
            self._seen = model.readings.factor_rows(offsets, terms["value"])

    @property
    def state(self) -> Unknowns:
        poses, landmarks = self._unknowns[: self._poses], self._unknowns[self._poses :]
        return Unknowns(poses.reshape(-1, 3), as_points(landmarks.reshape(-1, 2)))

    def terms(self) -> list[tuple[slice, Terms]]:
        """Each kind that the window has, with its rows in the problem's table."""
        model, kinds, columns = self._problem.model, self._problem.kinds, self._columns
        moves, anchors, sightings = kinds.moves, kinds.anchors, kinds.sightings
        fixes, found = slice(kinds.headings.start, kinds.positions.stop), []
        for rows, width in ((moves, 6), (fixes, 3), (anchors, 3), (sightings, 5)):
            if rows.start == rows.stop:
                continue
            states = self._unknowns[columns[rows, :width]]
            if rows is moves:
                residuals = model.odometry(states, self._steps)
            elif rows is fixes:
                residuals = model.fix(states, self._fixes[rows])
            else:
                known = as_pairs(self._problem.terms["anchor"][rows])[:, : 5 - width]
                residuals = model.readings.factor(np.hstack([states, known]), self._seen[rows])
            found.append((rows, Terms(columns[rows, :width], residuals, self._weights[rows])))
        return found

    def linearise(self) -> Step:
        self._terms = self.terms()
        size = len(self._unknowns)
        if self._needs_hessian:
            equations = NormalEquations(size, (terms for _, terms in self._terms))
            equations.hessian[self._with_prior, self._with_prior] += self._arrival
            self._inverse, gradient = np.linalg.inv(equations.hessian), equations.gradient
        else:
            gradient = reduce(np.add, (terms.gradient(size) for _, terms in self._terms))
        gradient[self._with_prior] += self._arrival * self._prior_errors()
        self._step, last = -(self._inverse @ gradient), self._size
        self._size = float(abs(self._step).max())
        self._needs_hessian = self._size > min(CONSTANTS.same_hessian_step, last / 4)
        return Step(self._size, -float(self._step @ gradient))

    def move(self, share: Value) -> None:
        self._unknowns = self._unknowns + share * self._step

    def cost(self) -> float:
        """As of the last linearisation, and so are `errors` and `spread`."""
        misfit = sum(terms.weights[:, 0] @ terms.residuals.squared for _, terms in self._terms)
        return float(misfit + self._arrival @ self._prior_errors() ** 2)

    def errors(self) -> Array:
        """The size of each row's error."""
        kinds, sizes = self._problem.kinds, np.empty(len(self._problem.terms))
        for rows, terms in self._terms:
            sizes[rows] = np.sqrt(terms.residuals.squared)
        steps = self._terms[0][1].residuals.errors
        sizes[kinds.moves], sizes[kinds.turns] = np.hypot(*steps[:, :2].T), abs(steps[:, 2])
        return sizes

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
        problem, table, last = self._problem, self._problem.terms, self._poses - 3
        gains = self._inverse[:, last:]
        joint, fresh = np.zeros((len(gains.T),) * 2), np.zeros(3)
        for rows, (columns, (_, jacobians), weights) in self._terms:
            variances = table["variance"][rows, None]
            if rows is problem.kinds.moves:
                variances = np.hstack(
                    [variances, variances, table["variance"][problem.kinds.turns, None]]
                )
            elif rows.start >= problem.kinds.anchors.start:
                variances = variances + table["var_xy"][rows, None] * (
                    jacobians[:, :, 3:] ** 2
                ).sum(axis=2)
            # What one sigma of each error does to the solution.
            effects = jacobians[:, :, : columns.shape[1]] @ gains[columns]
            effects *= (weights * np.sqrt(variances))[:, :, None]
            flat = effects.reshape(-1, len(joint))
            joint += flat.T @ flat
            fresh += (effects[table["tick"][rows] == problem.ticks - 1, :, :3] ** 2).sum(
                axis=(0, 1)
            )

        by_prior = self._arrival[0] * gains[:3]
        joint += by_prior.T @ problem.prior_covariance @ by_prior
        if len(joint) == 3:
            old = max(1 - (fresh / joint.diagonal()).sum() / 3, 0.0)
            return Spread(joint, np.zeros((0, 2, 2)), float(np.sqrt(old)))
        by_priors = self._arrival[-1] * gains[self._poses :]
        carried = problem.landmark_priors["covariance"] @ by_priors.reshape(-1, 2, len(joint))
        joint += by_priors.T @ carried.reshape(by_priors.shape)
        pairs = np.arange(3, len(joint)).reshape(-1, 2)
        return Spread(joint[:3, :3], joint[pairs[:, :, None], pairs[:, None, :]], 0.0)

    def _prior_errors(self) -> Array:
        errors = self._unknowns[self._with_prior] - self._priors
        errors[2] = wrap(errors[2])
        return errors
