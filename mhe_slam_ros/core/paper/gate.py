"""The gate: the paper's Definition 3, as a test that can be run.

Seen from a point at most d from the true landmark, the unit vectors to it and to an estimate that
is off by Δ differ by at least |n·Δ| / d, with n normal to the line to the estimate. So, for any Δ,

    u |Δ|² ≤ Σ w_j (q |Δξ_j|² + r |Δŷ_j|²),    u = qr / (q + r) · λmin(Σ w_j n_j n_jᵀ / d_j²),

which is Definition 3 with U̲ = u I. A window is informative when u > 2 η^M Ū.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.paper.conditions import report_closed_gate
from mhe_slam_ros.core.paper.plane import Points, Symmetric
from mhe_slam_ros.core.paper.problem import Tuning
from mhe_slam_ros.core.paper.rays import Bundle


class Gate:
    def __init__(self, model: Tuning, ticks: int, notices: Notices) -> None:
        self._weights, self._extents = model.landmark, model.extents
        self._max_range = model.readings.max_range
        self._ticks = ticks
        self._notices = notices
        self._tests = 0
        self._best = 0.0
        self._start: complex | None = None
        self.threshold = model.landmark.arrival(ticks)

    def distances(self, bundle: Bundle, corners: Array) -> Array:
        """d_j. Where neither the pose nor the landmark is bounded, `max_range` stands in."""
        rays = bundle.rays
        by_enclosure = self._extents.reach(corners[bundle.owner], rays["origin"])
        farthest = np.minimum(by_enclosure, self._max_range + rays["bound_xy"])
        return np.where(farthest < np.inf, farthest, self._max_range)

    def strength(
        self, bundle: Bundle, directions: Points, discounts: Array, distances: Array
    ) -> Array:
        """u for each landmark, from the unit vectors along its lines of sight."""
        weights = self._weights.detection * discounts / distances**2
        information = Symmetric(bundle.sum(weights), bundle.sum(-weights * directions**2))
        return information.least_eigenvalue()

    def passes_as_measured(self, bundle: Bundle, discounts: Array, distances: Array) -> Mask:
        strength = self.strength(bundle, bundle.rays["vector"], discounts, distances)
        if self._best <= self.threshold:
            self._best = max(self._best, strength.max())
            self._tests += self._has_set_off(complex(bundle.rays["origin"][-1]))
            if self._tests == CONSTANTS.closed_gate_ticks and self._best <= self.threshold:
                report_closed_gate(self._weights, self._ticks, self._best, self._notices)
        return strength > self.threshold

    def _has_set_off(self, sensor: complex) -> bool:
        """A robot that is still parked is not expected to map."""
        if self._start is None:
            self._start = sensor
        return abs(sensor - self._start) > CONSTANTS.least_travel
