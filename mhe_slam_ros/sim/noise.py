"""Bounded noise, shaped from uniform numbers.

Each error uses a fixed count of uniform numbers, so no draw can shift the ones after it.
"""

from __future__ import annotations

import math
from enum import IntEnum
from statistics import NormalDist

import numpy as np

from mhe_slam_ros.core.geometry import Array

SIGMA = 0.01
SIGMAS_PER_LIMIT = 3.0
# Just inside the limit, so that it still holds after the rounding in a log file.
_CUT = 0.999 * SIGMAS_PER_LIMIT

_SCORES = np.linspace(-_CUT, _CUT, 1001)
_CDF = np.array([NormalDist().cdf(score) for score in _SCORES])
_CUT_CDF = (_CDF - _CDF[0]) / (_CDF[-1] - _CDF[0])


class Stream(IntEnum):
    """Every source of chance has its own generator, so a fault leaves the others as they were."""

    LAYOUT = 0
    MOTION = 1
    FIXES = 2
    SIGHTINGS = 3
    MISREADS = 4
    PHANTOMS = 5
    SPIKES = 6
    CLUTTER = 7
    MOVERS = 8
    MOVER_SIGHTINGS = 9
    ORDER = 10

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([int(self), seed])


class Noise:
    def __init__(self, kind: str, scale: float) -> None:
        self._kind = kind
        self._sigma = 0.0 if kind == "none" else SIGMA * scale

    def scalar(self, uniform: Array) -> Array:
        """One error for each uniform number."""
        if self._kind == "gaussian":
            return self._sigma * np.asarray(np.interp(uniform, _CUT_CDF, _SCORES))
        negative = (uniform < 0.5) & (self._kind == "edge")
        return self._sigma * np.where(negative, -_CUT, _CUT)

    def planar(self, uniform: Array) -> Array:
        """One error inside a disc for each row of two uniform numbers."""
        radius = np.full(len(uniform), _CUT)
        direction = math.tau * uniform[:, 1]
        if self._kind == "gaussian":
            share_inside = 1.0 - math.exp(-0.5 * _CUT**2)
            radius = np.sqrt(-2.0 * np.log1p(-share_inside * uniform[:, 0]))
        elif self._kind == "one_sided":
            direction = np.full(len(uniform), math.pi / 4)
        return self._sigma * np.column_stack(
            [radius * np.cos(direction), radius * np.sin(direction)]
        )

    def sighting(self, parts: tuple[str, ...], uniform: Array) -> Array:
        """An error for each of a model's `noise` parts, from each row of two uniform numbers."""
        if "xy" in parts:
            return self.planar(uniform)[:, : len(parts)]
        if len(set(parts)) < len(parts):
            return self.scalar(uniform)
        # A bearing and a range have a number each, so either is the same with or without the other.
        return self.scalar(uniform[:, [int(part == "range") for part in parts]])

    def pose(self, generator: np.random.Generator) -> tuple[float, float, float]:
        """An error in x, y and theta."""
        uniform = generator.random((1, 3))
        x, y = self.planar(uniform[:, :2])[0]
        return float(x), float(y), float(self.scalar(uniform[:, 2])[0])
