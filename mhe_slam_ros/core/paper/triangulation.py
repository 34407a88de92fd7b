"""The landmark MHE for bearings, many landmarks at once, with the noise variables minimised out:

min  2 η^M Ū |l - prior|² + Σ w_j 2qr / (2q + r) |(l - p_j) / |l - p_j| - y_j|²
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.gauss_newton import SMALL_STEP
from mhe_slam_ros.core.paper.plane import Points, Symmetric, as_pairs, outer
from mhe_slam_ros.core.paper.rays import LINK_VAR_THETA, LINK_VAR_XY, Bundle
from mhe_slam_ros.core.paper.readings import Readings

_MAX_ITERATIONS = 30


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
        return self.priors + self._hessian(normals).solve(bundle.sum(weights * gaps * normals))

    def minimum(self) -> Points:
        """Gauss-Newton. No landmark's iterations depend on another's."""
        bundle, places = self.bundle, self.start()
        measured = bundle.rays["vector"].conj()
        is_moving = np.ones(len(places), bool)
        for _ in range(_MAX_ITERATIONS):
            directions, distances = self.sights(places)
            slopes = 1j * directions / distances
            pulls = self.weights * (directions * measured).imag * slopes
            gradient = bundle.sum(pulls) + self.arrival * (places - self.priors)
            steps = self._hessian(slopes).solve(gradient)
            sizes = abs(steps)
            # The model holds only so far as the lines of sight do not swing much.
            trusted = np.minimum.reduceat(distances, bundle.starts) / 2
            places = places - is_moving * steps * (trusted / np.maximum(sizes, trusted))
            is_moving &= sizes > SMALL_STEP
            if not is_moving.any():
                break
        return places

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

    def covariances(self, places: Points, of_priors: Array, readings: Readings) -> Array:
        """From the noise of the rays, the error of the prior, and the error of the poses.

        The poses are held fixed, but they are wrong, and alike in neighbouring ticks.
        """
        bundle, rays = self.bundle, self.bundle.rays
        directions, distances = self.sights(places)
        slopes = 1j * directions / distances
        hessian = self._hessian(slopes)
        own = Symmetric(hessian.trace[bundle.owner], hessian.skew[bundle.owner])
        gains = own.solve(self.weights * slopes)

        _, variances = readings.variances(rays["value"], rays["link"][:, LINK_VAR_THETA])
        variances += rays["link"][:, LINK_VAR_XY] / distances**2
        by_noise = bundle.sum(outer((variances * gains)[:, None], gains[:, None]))
        carried = self.prior_shares(slopes)
        by_prior = carried @ of_priors @ carried

        angles = (rays["shifts"] * slopes.conj()[:, None]).real + rays["swings"]
        ages = rays["tick"].max() - rays["tick"]
        clocks = np.zeros(ages.max() + 1)
        clocks[ages] = rays["clock"]
        effects = np.zeros((len(places), len(clocks), 3), complex)
        np.add.at(effects, (bundle.owner, ages), gains[:, None] * angles)
        mixed = np.exp(-abs(clocks - clocks[:, None])) @ effects
        by_poses = outer(effects.reshape(len(places), -1), mixed.reshape(len(places), -1))
        return np.asarray(by_noise + by_prior + by_poses)

    def prior_shares(self, slopes: Points) -> Array:
        """(n, 2, 2): how each solution follows its prior, given the rays' `slopes` by it."""
        return as_pairs(self._hessian(slopes).solve(np.array([[1], [1j]]) * self.arrival).T)

    def _hessian(self, slopes: Points) -> Symmetric:
        weighted = self.weights * slopes
        trace = self.bundle.sum((weighted * slopes.conj()).real) + 2 * self.arrival
        return Symmetric(trace, self.bundle.sum(weighted * slopes))
