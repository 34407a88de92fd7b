"""Noise that grows with the range of a sighting, or with the motion in a step of odometry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.linear_fit import Residuals
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.geometry import Array


class Growth(NamedTuple):
    """A term's sigma is in proportion to (`causes` · `weights`) ^ (1 / `power`)."""

    causes: Array  # a row for each term; the first column is all ones
    weights: Array
    power: int  # the estimator adds up a sighting's sigmas, and odometry's variances

    @property
    def shape(self) -> Array:
        return (self.causes @ self.weights) ** (1 / self.power)

    def sigmas(self, of_source: float) -> Array:
        """The parameter of each cause."""
        shares: Array = self.weights ** (1 / self.power)
        shares[0] = max(shares[0], constants.LEAST_CONSTANT_SHARE)
        return of_source * shares

    def started(self, residuals: Residuals) -> Growth:
        """With an even share for each cause that the errors evidently grow with."""
        excess = _squares(residuals) - residuals.freedoms
        # Capped, so that a few extreme rows prove nothing.
        causes = np.minimum(self.causes, 3 * self.causes.mean(axis=0))
        votes = (causes - causes.mean(axis=0)) * excess[:, None]
        is_evident = votes.sum(axis=0) > constants.STANDARD_ERRORS * np.linalg.norm(votes, axis=0)
        is_evident[0] = True
        return self._with_shares(is_evident.astype(float))

    def improved(self, residuals: Residuals) -> Growth:
        """Each cause answers for its part of each term's error, as a source does for its terms."""
        parts = self.causes * self.weights
        parts /= parts.sum(axis=1, keepdims=True)
        ratios = (_squares(residuals) @ parts + 1) / (np.maximum(residuals.freedoms @ parts, 0) + 1)
        return self._with_shares(self.causes.mean(axis=0) * self.weights * ratios**2)

    def _with_shares(self, shares: Array) -> Growth:
        least = constants.LEAST_FITTED_SHARE**self.power
        shares[0] = max(shares[0], least / (1 - least) * shares[1:].sum())
        means = np.maximum(self.causes.mean(axis=0), 1e-12)
        return self._replace(weights=shares / shares.sum() / means)


def with_growth(even: Smoother) -> tuple[Smoother, dict[str, Growth]]:
    """The fit again, where a source's noise is evidently not even."""
    fit = even.fork(())
    growths = {
        source: each.started(fit.residuals[source])
        for source, each in _causes(fit).items()
        if source in fit.residuals and fit.residuals[source].freedom >= constants.MIN_FREEDOM
    }
    growths = {source: each for source, each in growths.items() if each.weights[1:].any()}
    for _ in range(constants.GROWTH_ROUNDS if growths else 0):
        fit.shapes = fit.shapes | {source: each.shape for source, each in growths.items()}
        fit.relearn()
        growths = {source: each.improved(fit.residuals[source]) for source, each in growths.items()}
    fit.shapes = fit.shapes | {source: each.shape for source, each in growths.items()}
    return (fit.settle() if growths else even), growths


def _causes(fit: Smoother) -> dict[str, Growth]:
    model, stretches = fit.problem.samples.model, fit.problem.stretches(fit.state.corrections)
    rates = stretches[:, [2, 0, 1]] / stretches[:, 2:]
    growths = {f"odometry.sigma_{part}": Growth(rates, np.zeros(3), 2) for part in ("xy", "theta")}
    for part in model.noise if model.has_range else ():
        growths[f"landmarks.sigma_{part}"] = Growth(range_causes(fit, part), np.zeros(2), 1)
    return growths


def range_causes(fit: Smoother, part: str) -> Array:
    """For each sighting a 1, and what its range makes of the figure that grows with it."""
    samples = fit.problem.samples
    ranges = np.full(len(samples.sightings), samples.config.landmarks.min_range)
    ranges = samples.ranges(fit.state.corrections) if samples.model.has_range else ranges
    ranges = np.maximum(ranges, 1e-3)
    return np.column_stack([np.ones(len(ranges)), 1 / ranges if part == "bearing" else ranges])


def _squares(residuals: Residuals) -> Array:
    return residuals.trust * residuals.sizes**2
