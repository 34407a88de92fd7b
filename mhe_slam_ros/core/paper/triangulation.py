"""The landmark MHE for bearings, many landmarks at once, with the noise variables minimised out:

min  2 η^M Ū |l - prior|² + Σ w_j 2qr / (2q + r) |(l - p_j) / |l - p_j| - y_j|²
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.geometry import Array, Value
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import inverse, symmetric, upper
from mhe_slam_ros.core.models.residuals import SightingResidual
from mhe_slam_ros.core.paper.plane import Points, Symmetric, as_pairs, as_points, outer
from mhe_slam_ros.core.paper.problem import ITERATIONS, SMALL_STEP
from mhe_slam_ros.core.paper.rays import OFFSET_VAR_THETA, OFFSET_VAR_XY, Bundle
from mhe_slam_ros.core.paper.readings import UNIT_VECTOR, Vectors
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

    def minimum(self, kernels: DescentKernels) -> Points:
        descent = _Descent(self, kernels)
        minimise(descent, SMALL_STEP, ITERATIONS)
        return as_points(descent.places)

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


class DescentKernels(NamedTuple):
    of_ray: Vectorised
    step: Vectorised

    @classmethod
    def of(cls, compile: bool) -> DescentKernels:
        return cls(Vectorised(_ray_function(), compile), Vectorised(_step_function(), compile))


class _Descent:
    """The landmarks side by side. None depends on another."""

    def __init__(self, problem: Triangulation, kernels: DescentKernels) -> None:
        self.places, self._priors = as_pairs(problem.start()), as_pairs(problem.priors)
        self._bundle, self._kernels, rays = problem.bundle, kernels, problem.bundle.rays
        columns = (rays["origin"].real, rays["origin"].imag, np.angle(rays["vector"]))
        self._rays, self._arrival = (
            np.array([*columns, problem.weights]).T,
            np.array(problem.arrival),
        )

    def linearise(self) -> Step:
        bundle = self._bundle
        terms = self._kernels.of_ray(self.places.take(bundle.owner, axis=0), self._rays)
        steepest = np.maximum.reduceat(terms[:, -1:], bundle.starts)
        sums = bundle.sum(terms[:, :-1])
        self._steps = self._kernels.step(sums, steepest, self.places - self._priors, self._arrival)
        return Step(self._steps[:, 2], 0.0)

    def move(self, share: Value) -> None:
        self.places = self.places + (share * self._steps[:, :2].T).T


@lru_cache
def _ray_function() -> ca.Function:
    """(place, a ray's origin, angle and weight) -> its Hessian and gradient, and its slope."""
    place, ray = ca.SX.sym("place", 2), ca.SX.sym("ray", 4)
    error, _, jacobian = SightingResidual.at(UNIT_VECTOR, ca.vertcat(ray[:2], 0), place, ray[2])
    terms = ray[3] * ca.vertcat(upper(jacobian.T @ jacobian), jacobian.T * error)
    return ca.Function("ray", [place, ray], [ca.vertcat(terms, ca.norm_2(jacobian))], {"cse": True})


@lru_cache
def _step_function() -> ca.Function:
    """(summed terms, the steepest slope, the offset from the prior, its weight) -> step, size."""
    inputs = [ca.SX.sym("input", size) for size in (5, 1, 2, 1)]
    sums, steepest, offset, arrival = inputs
    step = -inverse(symmetric(sums[:3]) + arrival * ca.DM.eye(2)) @ (sums[3:] + arrival * offset)
    # The model holds only so far as the lines of sight do not swing much.
    trusted, size = 0.5 / steepest, ca.norm_2(step)
    return ca.Function(
        "descent", inputs, [ca.vertcat(step * trusted / ca.fmax(size, trusted), size)]
    )
