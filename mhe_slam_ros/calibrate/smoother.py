"""Robust smoothing that learns its own weights: variance component estimation.

For each source of error, σ² = Σ residual² / freedom, and the fit is repeated with those weights.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.linear_fit import LinearFit, Residuals
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.solve.gauss_newton import Step, minimise


class Smoother:
    """Fits the poses, the landmarks and the corrections that are named in `free`."""

    def __init__(self, problem: Problem, state: State, sigmas: Mapping[str, float]) -> None:
        """The sigmas that are not given start from the errors of the first guess."""
        self.problem, self.state = problem, state
        self.free: Sequence[str] = ()
        self.residuals: dict[str, Residuals] = {}
        errors = {source: terms.residuals.squared for source, terms in problem.terms(state).items()}
        # By how much each term's sigma differs from that of its source.
        self.shapes = {source: np.ones(len(squares)) for source, squares in errors.items()}
        self.sigmas = {
            source: constants.FIRST_DRIFT
            if source.startswith("odometry.")
            else max(2.0 * math.sqrt(np.median(squares)), 10 * constants.SMALLEST_SIGMA)
            for source, squares in errors.items()
        } | dict(sigmas)
        self._learns = False

    def fork(self, free: Sequence[str], **corrections: float) -> Smoother:
        """A copy to try other corrections on."""
        other = copy.copy(self)
        other.free, other.state = free, self.state.corrected(**corrections)
        return other

    def with_only(self, names: Collection[str]) -> Smoother:
        """The fit with all other corrections taken back."""
        present = self.state.corrections.nonzero()
        if not (dropped := present.keys() - set(names)):
            return self
        fit = Smoother(self.problem, self.state.corrected(**dict.fromkeys(dropped, 0.0)), {})
        # It is worse at first, and that must not pass for outliers.
        fit.sigmas = {
            source: max(sigma, self.sigmas[source]) for source, sigma in fit.sigmas.items()
        }
        return fit.settle()

    def refit(self, iterations: int) -> Smoother:
        """With the sigmas as they are."""
        self._learns = False
        minimise(self, 0.0, iterations)
        return self

    def settle(self) -> Smoother:
        """Fit the sigmas too."""
        self.refit(1)._learns = True
        minimise(self, constants.SETTLED, constants.MAX_ITERATIONS)
        return self

    def relearn(self) -> None:
        """One step of the fit and the sigmas."""
        self._learns = True
        minimise(self, 0.0, 1)

    def linearise(self) -> Step:
        """The size of a step is the largest relative change of a sigma."""
        self._fit = self.fit(self.free)
        self.residuals, before = self._fit.residuals(), self.sigmas
        self.sigmas = before | {
            source: max(
                before[source] * math.sqrt(left.trust @ left.sizes**2 / left.freedom),
                constants.SMALLEST_SIGMA,
            )
            for source, left in self.residuals.items()
            if self._learns and left.freedom >= 1.0
        }
        change = max(abs(self.sigmas[source] / sigma - 1) for source, sigma in before.items())
        # Gains under different weights cannot be compared, and would only shorten good steps.
        return Step(change, 0.0)

    def move(self, share: float) -> None:
        self.state = self._fit.moved(share)

    def fit(self, free: Sequence[str]) -> LinearFit:
        sigmas = {source: self.each_sigma(source) for source in self.shapes}
        return LinearFit(self.problem, self.state, free, sigmas)

    def each_sigma(self, source: str) -> Array:
        """One for each term. A reading that calls itself worse than the good ones is believed."""
        sigmas, own = self.sigmas[source] * self.shapes[source], self.problem.samples.own(source)
        if own is None:
            return sigmas
        usual = np.maximum(sigmas, np.quantile(own, constants.GOOD_SHARE))
        worse: Array = np.maximum(own / usual, 1.0)
        return sigmas * worse

    def drifts(self, source: str, **corrections: float) -> Array:
        """An error of the odometry summed over some seconds at a time, per root of a second."""
        errors = self.problem.terms(self.state.corrected(**corrections))[source].residuals.errors
        ticks = max(1, round(constants.DRIFT_SECONDS * self.problem.samples.odometry.frequency))
        most = CONSTANTS.gate_sigmas * self.each_sigma(source)[:, None]
        errors = errors.clip(-most, most)[: len(errors) // ticks * ticks]
        return np.ravel(errors.reshape(-1, ticks, errors.shape[1]).sum(axis=1) / math.sqrt(ticks))

    def costs(self) -> Array:
        """χ² of each half, in which no outlier counts for more than twice the largest inlier."""
        totals, edge = np.zeros(2), constants.INLIER_SIGMAS**2
        for source, terms in self.problem.terms(self.state).items():
            squares = terms.residuals.squared / self.each_sigma(source) ** 2
            capped = np.minimum(squares, 2 * edge - edge**2 / np.maximum(squares, edge))
            totals += self.problem.halves(terms) @ capped
        return totals
