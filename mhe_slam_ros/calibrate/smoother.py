"""Robust smoothing that learns its own weights: variance component estimation.

For each source of error, σ² = Σ residual² / freedom, and the fit is repeated with those weights.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.calibrate.linear_fit import FULL_WEIGHT_SIGMAS, LinearFit
from mhe_slam_ros.calibrate.stretch import Corrections, Stretch
from mhe_slam_ros.core.measurements import Array

SMALLEST_SIGMA = 1e-4
_FIRST_SIGMAS = {"odometry.sigma_xy": 0.05, "odometry.sigma_theta": 0.05}
_MAX_ROUNDS = 40
_SETTLED = 0.005
_LONGEST_STEP = 0.5  # of a correction


class Residuals(NamedTuple):
    """Of one source of error."""

    sizes: Array
    trust: Array
    freedom: float  # how many components' worth of error is left in them
    redundancy: float  # the same as a share


class Smoother:
    def __init__(
        self, stretches: list[Stretch], corrections: Corrections, sigmas: dict[str, float]
    ) -> None:
        """The sigmas that are not given start from the errors of the first guess."""
        self.stretches = stretches
        self.corrections = corrections
        self.residuals: dict[str, Residuals] = {}
        self.sigmas = {
            source: max(2.0 * float(np.median(sizes)), 10 * SMALLEST_SIGMA)
            for source, sizes in self._error_sizes().items()
        }
        self.sigmas |= _FIRST_SIGMAS | sigmas

    def fork(self, **changes: float) -> Smoother:
        """A copy to try other corrections on."""
        twin = copy.copy(self)
        twin.sigmas = dict(self.sigmas)
        twin.corrections = self.corrections._replace(**changes)
        return twin

    def settle(self, free: Sequence[str] = ()) -> None:
        """Fit the poses, the landmarks, the corrections named in `free`, and the sigmas."""
        self.refit(free, steps=1)
        for _ in range(_MAX_ROUNDS):
            self.refit(free, steps=1)
            change = 0.0
            for source, (sizes, trust, freedom, _) in self.residuals.items():
                if freedom >= 1.0:
                    sigma = max(float(np.sqrt(trust @ sizes**2 / freedom)), SMALLEST_SIGMA)
                    change = max(change, abs(sigma / self.sigmas[source] - 1))
                    self.sigmas[source] = sigma
            if change < _SETTLED:
                break

    def refit(self, free: Sequence[str] = (), steps: int = 2) -> None:
        """Gauss-Newton steps, with the sigmas as they are."""
        for _ in range(steps):
            fits = self._linearise(free)
            information, gradient = _normal_equations(fits)
            change = -np.linalg.solve(information, gradient).clip(-_LONGEST_STEP, _LONGEST_STEP)
            self.corrections = self.corrections.plus(dict(zip(free, change.tolist(), strict=True)))
            self.stretches = [fit.stretch_after(change) for fit in fits]
            self.residuals = _residuals(fits, change)

    def normal_equations(self, names: Sequence[str]) -> tuple[Array, Array]:
        """The information about the corrections `names`, and the slope of the cost by them."""
        return _normal_equations(self._linearise(names))

    def cost(self) -> float:
        """χ², in which no outlier counts for more than twice the largest inlier."""
        total, edge = 0.0, FULL_WEIGHT_SIGMAS**2
        for source, sizes in self._error_sizes().items():
            squares = (sizes / self.sigmas[source]) ** 2
            total += np.minimum(squares, 2 * edge - edge**2 / np.maximum(squares, edge)).sum()
        return float(total)

    def _linearise(self, free: Sequence[str]) -> list[LinearFit]:
        generator = np.random.default_rng(0)  # the same probes each time, so that it settles
        return [
            LinearFit(stretch, self.corrections, free, self.sigmas, generator)
            for stretch in self.stretches
        ]

    def _error_sizes(self) -> dict[str, Array]:
        sizes = defaultdict(list)
        for stretch in self.stretches:
            for rows in stretch.rows(self.corrections):
                if len(rows.errors):
                    sizes[rows.source].append(np.linalg.norm(rows.errors, axis=1))
        return {source: np.concatenate(parts) for source, parts in sizes.items()}


def _normal_equations(fits: list[LinearFit]) -> tuple[Array, Array]:
    informations, gradients = zip(*(fit.normal_equations() for fit in fits), strict=True)
    gradient = np.sum(gradients, axis=0)
    # The damping keeps a correction that nothing determines where it is.
    return np.sum(informations, axis=0) + np.eye(len(gradient)) / _LONGEST_STEP**2, gradient


def _residuals(fits: list[LinearFit], change: Array) -> dict[str, Residuals]:
    parts = defaultdict(list)
    for fit in fits:
        found = zip(fit.blocks, fit.residuals_after(change), fit.trust, fit.freedoms(), strict=True)
        for rows, sizes, trust, freedom in found:
            parts[rows.source].append((sizes, trust, freedom, trust.sum() * rows.errors.shape[1]))
    residuals = {}
    for source, blocks in parts.items():
        all_sizes, trusts, freedoms, components = zip(*blocks, strict=True)
        redundancy = float(np.clip(sum(freedoms) / max(sum(components), 1.0), 1e-6, 1.0))
        residuals[source] = Residuals(
            np.concatenate(all_sizes), np.concatenate(trusts), sum(freedoms), redundancy
        )
    return residuals
