"""The landmark MHE for bearings, many landmarks at once, with the noise variables minimised out:

min  2 η^M Ū |l - prior|² + Σ w_j 2qr / (2q + r) |(l - p_j) / |l - p_j| - y_j|²
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import Array, Value
from mhe_slam_ros.core.paper.plane import Points, Symmetric, as_pairs, as_points, outer
from mhe_slam_ros.core.paper.problem import ITERATIONS, SMALL_STEP
from mhe_slam_ros.core.paper.rays import OFFSET_VAR_THETA, OFFSET_VAR_XY, Bundle
from mhe_slam_ros.core.paper.readings import Vectors
from mhe_slam_ros.core.solve.gauss_newton import Step, minimise


class Triangulation(NamedTuple):
    bundle: Bundle
    weights: Array  # of each ray's misfit
    priors: Points
    arrival: float  # the priors' weight

    def start(self) -> Points:
        """The points nearest to each landmark's rays, taken as whole lines, and to its prior."""
        bundle, weights = self.bundle, self.weights
        normals = 1j * bundle.rays["vector"]
        gaps = ((bundle.rays["origin"] - self.priors[bundle.owner]) * normals.conj()).real
        return self.priors + self.hessian(normals).solve(bundle.sum(weights * gaps * normals))

    def minimum(self, readings: Vectors) -> Points:
        descent = _Descent(self, readings)
        minimise(descent, SMALL_STEP, ITERATIONS)
        return descent.places

    def sights(self, places: Points) -> tuple[Points, Array]:
        """The unit vector and the distance from each ray's origin to its landmark."""
        offsets = places[self.bundle.owner] - self.bundle.rays["origin"]
        distances = np.maximum(abs(offsets), 1e-12)
        return offsets / distances, distances

    def misfits(self, places: Points) -> Array:
        return np.asarray(abs(self.sights(places)[0] - self.bundle.rays["vector"]))

    def costs(self, places: Points) -> Array:
        misfit = self.bundle.sum(self.weights * self.misfits(places) ** 2)
        return np.asarray(misfit + self.arrival * abs(places - self.priors) ** 2)

    def covariances(self, places: Points, of_priors: Array, readings: Vectors) -> Array:
        """From the noise of the rays, the error of the prior, and the error of the poses.

        The poses are held fixed, but they are wrong, and alike in neighbouring ticks.
        """
        bundle, rays = self.bundle, self.bundle.rays
        directions, distances = self.sights(places)
        jacobians = 1j * directions / distances
        hessian = self.hessian(jacobians)
        own = Symmetric(hessian.trace[bundle.owner], hessian.skew[bundle.owner])
        gains = own.solve(self.weights * jacobians)

        _, variances = readings.variances(rays["seen"], rays["offset"][:, OFFSET_VAR_THETA])
        variances += rays["offset"][:, OFFSET_VAR_XY] / distances**2
        by_noise = bundle.sum(outer((variances * gains)[:, None], gains[:, None]))
        carried = self.prior_shares(jacobians)
        by_prior = carried @ of_priors @ carried

        angles = (rays["shifts"] * jacobians.conj()[:, None]).real + rays["swings"]
        ages = rays["tick"].max() - rays["tick"]
        clocks = np.zeros(ages.max() + 1)
        clocks[ages] = rays["clock"]
        effects = np.zeros((len(places), len(clocks), 3), complex)
        np.add.at(effects, (bundle.owner, ages), gains[:, None] * angles)
        mixed = np.exp(-abs(clocks - clocks[:, None])) @ effects
        by_poses = outer(effects.reshape(len(places), -1), mixed.reshape(len(places), -1))
        return np.asarray(by_noise + by_prior + by_poses)

    def prior_shares(self, jacobians: Points) -> Array:
        """(n, 2, 2): how each solution follows its prior, given the rays' `jacobians` by it."""
        return as_pairs(self.hessian(jacobians).solve(np.array([[1], [1j]]) * self.arrival).T)

    def hessian(self, jacobians: Points) -> Symmetric:
        weighted = self.weights * jacobians
        trace = self.bundle.sum((weighted * jacobians.conj()).real) + 2 * self.arrival
        return Symmetric(trace, self.bundle.sum(weighted * jacobians))


class _Descent:
    """The landmarks side by side. None depends on another."""

    def __init__(self, problem: Triangulation, readings: Vectors) -> None:
        self.places = problem.start()
        self._problem, self._factor, rays = problem, readings.factor, problem.bundle.rays
        self._states = np.zeros((len(rays), 5))
        self._states[:, :2] = as_pairs(rays["origin"])
        self._data = readings.factor_rows(np.zeros(3), rays["vector"])

    def linearise(self) -> Step:
        problem, bundle = self._problem, self._problem.bundle
        self._states[:, 3:] = as_pairs(self.places)[bundle.owner]
        errors, jacobians = self._factor(self._states, self._data)
        by_place = as_points(jacobians[:, 0, 3:])
        gradient = bundle.sum(problem.weights * errors[:, 0] * by_place)
        steps = problem.hessian(by_place).solve(
            gradient + problem.arrival * (self.places - problem.priors)
        )
        # The model holds only so far as the lines of sight do not swing much.
        trusted, sizes = 0.5 / np.maximum.reduceat(abs(by_place), bundle.starts), abs(steps)
        self._steps = steps * (trusted / np.maximum(sizes, trusted))
        return Step(sizes, 0.0)

    def move(self, share: Value) -> None:
        self.places = self.places - share * self._steps
