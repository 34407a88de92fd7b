"""A window's cost as least squares, with the noise variables minimised out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import Indices, Points, as_points, clipped
from mhe_slam_ros.core.paper.problem import Problem, State


class Linearization(NamedTuple):
    """Every term's error is a complex number; an angle has no imaginary part."""

    state: State
    errors: Points
    slopes: Points  # (terms, 5): by the unknowns that `Residuals.columns` names
    variances: Array
    prior_error: Array
    landmark_prior_errors: Points
    cost: float


class Residuals:
    """The unknowns are numbered pose by pose, then landmark by landmark.

    A term depends on five at most: its own pose, and the next pose or a landmark.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        model, terms, kinds = problem.model, problem.terms, problem.kinds
        self.pose_unknowns = 3 * (problem.ticks + 1)
        self.unknowns = self.pose_unknowns + 2 * len(problem.landmark_priors)
        self.pose_arrival = model.pose.arrival(problem.ticks)
        self.landmark_arrival = model.landmark.arrival(problem.ticks)

        weights = np.full(len(terms), model.pose.misfit)
        weights[kinds.turns] = weights[kinds.moves] = 2 * model.pose.noise
        weights[kinds.sightings] = model.landmark.misfit
        self.weights = weights * problem.discounts()

        self._angles = slice(kinds.headings.stop)
        self._seen = slice(kinds.anchors.start, None)
        self._nodes, self._landmarks = terms["node"], terms["landmark"][kinds.sightings]
        self._targets = terms["value"].copy()
        self._targets[kinds.anchors] = terms["anchor"][kinds.anchors]
        self._sights = (np.exp(1j * terms["turn"]) * terms["value"])[self._seen]
        self._has_bearings = model.readings.are_unit_vectors and len(self._sights) > 0
        self._offsets = terms["offset"].copy()
        if not self._has_bearings:
            # |R(-θ)(l - p) - y| = |p + R(θ) y - l|: as a fix of the point y, found at l.
            self._offsets[self._seen] += self._sights

        self.columns = 3 * self._nodes[:, None] + np.array([0, 1, 2, 3, 4])
        self.columns[kinds.turns, 3] += 2
        self.columns[kinds.sightings, 3:] = (
            self.pose_unknowns + 2 * self._landmarks[:, None] + np.array([0, 1])
        )
        self.cells = _cells(self.columns, self.pose_unknowns)
        self._slopes = np.zeros((len(terms), 5), complex)
        self._slopes[self._angles, 2] = 1
        self._slopes[kinds.turns, 3] = -1
        self._slopes[self._angles.stop :, :2] = (1, 1j)
        self._slopes[kinds.moves, 3:] = self._slopes[kinds.sightings, 3:] = (-1, -1j)

    def at(self, state: State) -> Linearization:
        problem, angles, targets = self.problem, self._angles, self._targets
        kinds, terms = problem.kinds, problem.terms
        points, thetas = as_points(state.poses), state.poses[:, 2]
        targets[kinds.turns], targets[kinds.moves] = thetas[1:], points[1:]
        targets[kinds.sightings] = state.landmarks[self._landmarks]

        facing = np.exp(1j * thetas)[self._nodes]
        arms = facing * self._offsets
        errors = points[self._nodes] + arms - targets
        turned = thetas[self._nodes[angles]] + terms["turn"][angles]
        errors[angles] = _wrapped(turned - targets[angles].real)
        slopes = self._slopes.copy()
        slopes[angles.stop :, 2] = 1j * arms[angles.stop :]
        variances = terms["variance"] + terms["var_xy"]
        if self._has_bearings:
            self._make_bearings(errors, slopes, variances, facing[self._seen] * self._sights)

        prior_error = state.poses[0] - problem.prior
        prior_error[2] = _wrapped(prior_error[2])
        landmark_errors = state.landmarks - problem.landmark_priors["position"]
        cost = (
            np.vdot(errors, self.weights * errors).real
            + self.pose_arrival * prior_error @ prior_error
            + self.landmark_arrival * np.vdot(landmark_errors, landmark_errors).real
        )
        return Linearization(state, errors, slopes, variances, prior_error, landmark_errors, cost)

    def meets_constraints(self, at: Linearization) -> bool:
        model = self.problem.model
        if model.limits_are_constraints and (abs(at.errors) > self.problem.terms["limit"]).any():
            return False
        if model.workspace is None:
            return True
        points = np.append(as_points(at.state.poses), at.state.landmarks)
        return bool((clipped(points, model.workspace) == points).all())

    def _make_bearings(
        self, errors: Points, slopes: Points, variances: Array, rays: Points
    ) -> None:
        """In place: from the vector between landmark and sensor to the misfit of unit vectors."""
        seen, terms = self._seen, self.problem.terms
        distances = np.maximum(abs(errors[seen]), 1e-12)
        directions = -errors[seen] / distances
        turning = -(slopes[seen] * (directions.conj() / distances)[:, None]).imag
        slopes[seen] = 1j * directions[:, None] * turning
        slopes[seen, 2] -= 1j * rays
        errors[seen] = directions - rays
        variances[seen] = terms["variance"][seen] + terms["var_xy"][seen] / distances**2


def _cells(columns: Indices, size: int) -> Indices:
    """Where each pair of a term's unknowns lies in a flat Hessian.

    A row of that has the `size` columns of the poses, and two for the row's own landmark.
    """
    kept = np.minimum(columns, size + (columns - size) % 2)
    return (columns[:, :, None] * (size + 2) + kept[:, None, :]).ravel()


def _wrapped(angles: Array) -> Array:
    return np.asarray(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)))
