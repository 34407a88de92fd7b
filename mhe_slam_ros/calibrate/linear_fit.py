"""One linearised fit of a stretch, and what it says about the weights and the corrections.

A fit absorbs part of each error, so a residual is smaller than the error behind it. Random errors,
the probes, are sent through the same fit to measure how much is absorbed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mhe_slam_ros.calibrate import least_squares
from mhe_slam_ros.calibrate.least_squares import Rows
from mhe_slam_ros.calibrate.stretch import Corrections, Stretch
from mhe_slam_ros.core.measurements import Array

FULL_WEIGHT_SIGMAS = 4.0
_PROBES = 3
_NUDGE = 1e-6


class LinearFit:
    """Its right-hand sides: the errors, their slope by each free correction, and the probes."""

    def __init__(
        self,
        stretch: Stretch,
        corrections: Corrections,
        free: Sequence[str],
        sigmas: Mapping[str, float],
        generator: np.random.Generator,
    ) -> None:
        self._stretch = stretch
        self._nudged = [corrections.plus({name: _NUDGE}) for name in free]
        self._real, self._probes = slice(1 + len(free)), slice(1 + len(free), None)
        self.blocks = stretch.rows(corrections)
        self.trust = _trust(self.blocks, sigmas)
        self._weights = [
            trust / sigmas[rows.source] ** 2
            for rows, trust in zip(self.blocks, self.trust, strict=True)
        ]

        self._targets = []
        for rows, *nudged in zip(self.blocks, *map(stretch.rows, self._nudged), strict=True):
            # Clipped, because the nudge may take an outlier's angle across ±π.
            slopes = [np.clip((other.errors - rows.errors) / _NUDGE, -1e3, 1e3) for other in nudged]
            signs = 2.0 * generator.integers(0, 2, (*rows.errors.shape, _PROBES)) - 1.0
            self._targets.append(np.dstack([rows.errors, *slopes, sigmas[rows.source] * signs]))
        self._solution = least_squares.solve(
            self.blocks, self._weights, self._targets, *stretch.damping()
        )
        self._left_over = [
            target - self._solution.effect_on(rows)
            for rows, target in zip(self.blocks, self._targets, strict=True)
        ]

    def normal_equations(self) -> tuple[Array, Array]:
        """The information and the gradient of the free corrections, with all else eliminated."""
        moments = np.zeros((self._real.stop, self._real.stop))
        for weight, rest in zip(self._weights, self._left_over, strict=True):
            whitened = np.sqrt(weight)[:, None, None] * rest[..., self._real]
            whitened = whitened.reshape(-1, self._real.stop)
            moments += whitened.T @ whitened
        return moments[1:, 1:], moments[1:, 0] + self._overfit_gradient()

    def _overfit_gradient(self) -> Array:
        """The slope of ½ log det(JᵀWJ), which makes the cost a marginal likelihood.

        Without it, a lever arm or a scale is favoured just because it lets the fit absorb noise.
        """
        gradient = np.zeros(len(self._nudged))
        response = self._solution.columns(self._probes)
        for index, corrections in enumerate(self._nudged):
            moved = self._moved(_NUDGE * np.eye(self._real.stop)[1 + index])
            for rows, weight, target, rest in zip(
                moved.rows(corrections), self._weights, self._targets, self._left_over, strict=True
            ):
                absorbed = (target - rest)[..., self._probes]
                slope = (response.effect_on(rows) - absorbed) / _NUDGE
                gradient[index] += _mean_product(weight, absorbed, slope)
        return gradient

    def stretch_after(self, change: Array) -> Stretch:
        """With the best poses and landmarks for that change of the free corrections."""
        return self._moved(np.array([1.0, *change]))

    def residuals_after(self, change: Array) -> list[Array]:
        """Their sizes, for each block."""
        mix = np.array([1.0, *change])
        return [np.linalg.norm(rest[..., self._real] @ mix, axis=1) for rest in self._left_over]

    def freedoms(self) -> list[float]:
        """For each block, how many components' worth of error the fit leaves in the residuals."""
        return [
            _mean_product(weight, target[..., self._probes], rest[..., self._probes])
            for weight, target, rest in zip(
                self._weights, self._targets, self._left_over, strict=True
            )
        ]

    def _moved(self, mix: Array) -> Stretch:
        steps = self._solution.columns(self._real)
        return self._stretch.moved(-steps.poses @ mix, -steps.landmarks @ mix)


def _mean_product(weight: Array, first: Array, second: Array) -> float:
    return float(weight @ (first * second).sum(axis=(1, 2))) / _PROBES


def _trust(blocks: list[Rows], sigmas: Mapping[str, float]) -> list[Array]:
    """1 for inliers, falling fast beyond. A sighting stands or falls as a whole."""
    trust = []
    for rows in blocks:
        score = np.linalg.norm(rows.errors, axis=1) / sigmas[rows.source]
        trust.append(np.maximum(score / FULL_WEIGHT_SIGMAS, 1.0) ** -4)
    parts = [index for index, rows in enumerate(blocks) if rows.landmarks is not None]
    for index in parts:
        trust[index] = np.min([trust[part] for part in parts], axis=0)
    return trust
