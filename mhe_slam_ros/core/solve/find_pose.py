"""The pose from fixes and sightings of known points, with no usable guess to start from.

Gauss-Newton needs a start near the answer. So the readings are tied to the newest pose by odometry,
and that rigid bundle is fitted from headings all round the circle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Mask, Pose, Value, compose, differences, wrap
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.models.drift import Drift, Stretch
from mhe_slam_ros.core.models.losses import cauchy_weight, huber_weight
from mhe_slam_ros.core.models.sensor import models_of
from mhe_slam_ros.core.schemes.base import FULL
from mhe_slam_ros.core.solve.gauss_newton import Step, minimise
from mhe_slam_ros.core.solve.pose_terms import row_of, terms_function
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Absolute, PoseFix


class Found(NamedTuple):
    pose: Array
    covariance: Array
    agreeing: Mask  # which readings fit it
    is_certain: bool  # they fix it, and no other pose fits about as well


class PoseFinder:
    def __init__(self, config: Config) -> None:
        self._terms = Vectorised(terms_function(models_of(config)), config.compile)
        self._drift = Drift(config)

    def tied(self, offset: Motion, newest_T_tick: Value, since: Stretch) -> Motion:
        """A reading's offset from the newest pose instead, with the drift `since` its tick."""
        x, y, theta = compose(newest_T_tick, offset)
        var_xy, var_theta = self._drift.variances(since)
        var_xy += (x * x + y * y) * var_theta / 3
        return Motion(x, y, theta, 0.0, 0.0, var_xy + offset.var_xy, var_theta + offset.var_theta)

    def find(self, readings: list[Absolute], guess: Array, covariance: Array) -> Found | None:
        """Their offsets are `tied`. The guess settles only what they do not measure."""
        placed = [reading for reading in readings if reading.position is not None]
        starts = np.vstack([guess, _starts(guess, readings, placed)])
        guess, pull = _pull(guess, covariance, placed[-1] if placed else None)
        fits = _Fits(
            self._terms, np.array([row_of(each) for each in readings]), starts, guess, pull
        )
        with np.errstate(all="ignore"):
            minimise(fits, CONSTANTS.small_gain**2)
        costs = fits.costs()
        if not np.isfinite(costs).any():
            return None

        best, margin = int(np.nanargmin(costs)), CONSTANTS.gate_sigmas**2
        offsets = differences(fits.poses, fits.poses[best])
        is_elsewhere = (offsets @ fits.hessians[best] * offsets).sum(axis=1) > margin
        is_ambiguous = (is_elsewhere & (costs < costs[best] + CONSTANTS.surprise_sigmas**2)).any()
        found = np.linalg.inv(fits.hessians[best])
        is_fixed = found[2, 2] < CONSTANTS.found_sigma_theta**2 and (
            not placed or np.trace(found[:2, :2] @ pull[:2, :2]) < CONSTANTS.search_step**2
        )
        agreeing = fits.squared[best] < CONSTANTS.surprise_sigmas**2
        return Found(fits.poses[best], found, agreeing, bool(is_fixed and not is_ambiguous))


class _Fits:
    """One least-squares problem for each start, side by side."""

    def __init__(
        self, terms: Vectorised, rows: Array, starts: Array, guess: Array, pull: Array
    ) -> None:
        self.poses = starts
        self._terms, self._guess, self._pull = terms, guess, pull
        self._count, self._rows = len(rows), np.tile(rows, (len(starts), 1))

    def linearise(self) -> Step:
        terms = self._terms(self.poses.repeat(self._count, axis=0), self._rows)
        terms = terms.reshape(len(self.poses), self._count, -1)
        self.squared = squared = terms[:, :, 9]
        # The loss narrows as the fit closes in, until it lets go of a wrong quarter.
        usual = np.sort(squared, axis=1)[:, 3 * self._count // 4, None]
        scales = np.sqrt(np.maximum(usual, CONSTANTS.robust_sigmas**2))
        weights = cauchy_weight(squared, scales) / huber_weight(squared, np.fmax)
        sums = (weights[:, None] @ terms)[:, 0]
        self.hessians = sums[:, FULL] + self._pull
        self.hessians += 1e-12 * self.hessians * np.eye(3)  # never quite singular
        gradients = sums[:, 6:9] + differences(self.poses, self._guess) @ self._pull
        steps = np.linalg.solve(self.hessians, gradients[..., None])[..., 0]
        # Bearings say little of distance, and a full step can leave them far behind.
        sizes = np.sqrt((steps @ self._pull * steps).sum(axis=1, keepdims=True))
        self._steps = steps / np.maximum(sizes / CONSTANTS.search_step, 1.0)
        return Step((steps * gradients).sum(axis=1), 0.0)

    def move(self, share: Value) -> None:
        self.poses = self.poses - np.reshape(share, (-1, 1)) * self._steps

    def costs(self) -> Array:
        scale, offsets = CONSTANTS.robust_sigmas**2, differences(self.poses, self._guess)
        by_pull = (offsets @ self._pull * offsets).sum(axis=1)
        return scale * np.log1p(self.squared / scale).sum(axis=1) + by_pull


def _pull(guess: Array, covariance: Array, placed: Absolute | None) -> tuple[Array, Array]:
    """The mean and the information of a weak prior."""
    information = np.diag([0.0, 0.0, CONSTANTS.search_sigma_theta**-2])
    if placed is None or placed.position is None:
        information[:2, :2] = np.linalg.inv(
            covariance[:2, :2] + CONSTANTS.frame_variance * np.eye(2)
        )
        return guess, information
    reach = CONSTANTS.search_reach if isinstance(placed, PoseFix) else placed.sensor.reach[1]
    information[0, 0] = information[1, 1] = reach**-2
    if np.hypot(*(guess[:2] - placed.position)) > reach:
        guess = np.array([*placed.position, guess[2]])  # so far off that it says nothing
    return guess, information


def _starts(guess: Array, readings: list[Absolute], placed: list[Absolute]) -> Array:
    """For each heading, the positions that the readings imply."""
    count = CONSTANTS.search_headings
    headings = guess[2] + math.tau * np.arange(count) / count
    for fix in readings:
        if isinstance(fix, PoseFix) and fix.heading is not None:
            headings = np.array([guess[2] + wrap(fix.heading - fix.offset.theta - guess[2])])
    # Pairs of a point in the map and the same in the base's frame, as complex numbers.
    places, seen = np.array(_pairs(placed) or [(complex(*guess[:2]), 0j)]).T
    positions = (places - np.exp(1j * headings)[:, None] * seen).ravel()
    return np.column_stack([positions.real, positions.imag, headings.repeat(len(places))])


def _pairs(placed: list[Absolute]) -> list[tuple[complex, complex]]:
    def pair(
        reading: Absolute, bearing: float = 0.0, distance: float = 0.0
    ) -> tuple[complex, complex]:
        if not isinstance(reading, PoseFix):
            model = reading.sensor.model
            measured = model.polar(reading.row, math)
            bearing = measured[0] if model.has_direction else bearing
            distance = measured[1] if model.has_range else distance
        point: Pose = (distance * math.cos(bearing), distance * math.sin(bearing), 0.0)
        return complex(*reading.position or ()), complex(*compose(reading.offset, point)[:2])

    if not placed or isinstance(last := placed[-1], PoseFix):
        return [pair(each) for each in placed[-1:]]
    if not last.sensor.model.has_direction:
        return [pair(last, bearing=turn * math.pi / 2) for turn in range(4)]
    if last.sensor.model.has_range:
        return [pair(placed[0]), pair(last)]
    places = np.array([pair(each)[0] for each in placed])
    extent = abs(places - places.mean()).max() or last.sensor.typical_range
    means = (
        np.mean([pair(each, distance=scale * extent) for each in placed], axis=0)
        for scale in (0.5, 2)
    )
    return [(place, seen) for place, seen in means]
