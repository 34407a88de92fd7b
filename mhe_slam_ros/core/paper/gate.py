"""The gate: the paper's Definition 3, as a test that can be run.

Seen from a point at most d from the true landmark, the unit vectors to it and to an estimate that
is off by Δ differ by at least |n·Δ| / d, with n normal to the line to the estimate. So, for any Δ,

    u |Δ|² ≤ Σ w_j (q |Δξ_j|² + r |Δŷ_j|²),    u = qr / (q + r) · λmin(Σ w_j n_j n_jᵀ / d_j²),

which is Definition 3 with U̲ = u I. A window is informative when u > 2 η^M Ū.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Mask, Value
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.rows import as_floats
from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, Layout, rotated, subroutine, upper
from mhe_slam_ros.core.paper import enclosures
from mhe_slam_ros.core.paper.conditions import report_closed_gate
from mhe_slam_ros.core.paper.problem import Tuning
from mhe_slam_ros.core.paper.rays import RAY_ROW, Bundle
from mhe_slam_ros.core.paper.readings import Noise
from mhe_slam_ros.core.paper.theory import Weights

SETTINGS = Layout(now=1, weights=len(Weights._fields), ticks=1, arrival=1, min_range=1, max_range=1)
# A ray's w_j, its weight in the cost and in u, its ξ̄_j, and its part in u as it was measured.
WEIGHED = Layout(discount=1, weight=1, detection=1, limit=1, information=3, angle=1)


class Gate:
    def __init__(self, model: Tuning, ticks: int, notices: Notices) -> None:
        self._weights, self._ranges = (
            model.landmark,
            (model.readings.min_range, model.readings.max_range),
        )
        self._weigh = Vectorised(weighing(model.polygons), model.compile)
        self._ticks = ticks
        self._notices = notices
        self._tests = 0
        self._best = 0.0
        self._start: complex | None = None
        self.threshold = model.landmark.arrival(ticks)

    def settings(self, now: int) -> tuple[float, ...]:
        return (now, *self._weights, self._ticks, self.threshold, *self._ranges)

    def weighed(self, now: int, bundle: Bundle, corners: Array) -> Array:
        """A `WEIGHED` for each ray."""
        return self._weigh(as_floats(bundle.rays), 1.0, corners[bundle.owner], self.settings(now))

    def passes_as_measured(self, now: int, bundle: Bundle, corners: Array) -> Mask:
        sums = bundle.sum(self.weighed(now, bundle, corners)[:, WEIGHED["information"]])
        strengths: Array = strength(sums.T)
        self.watch(strengths, bundle)
        return strengths > self.threshold

    def watch(self, strengths: Array, bundle: Bundle) -> None:
        """Warn if no window ever passes."""
        if self._best <= self.threshold:
            self._best = max(self._best, strengths.max())
            self._tests += self._has_set_off(complex(bundle.rays["origin"][-1]))
            if self._tests == CONSTANTS.closed_gate_ticks and self._best <= self.threshold:
                report_closed_gate(self._weights, self._ticks, self._best, self._notices)

    def _has_set_off(self, sensor: complex) -> bool:
        """A robot that is still parked is not expected to map."""
        if self._start is None:
            self._start = sensor
        return abs(sensor - self._start) > CONSTANTS.least_travel


def weights_of(settings: Fields) -> Weights:
    return Weights(*ca.vertsplit(settings["weights"]))


def information(direction: Expr, detection: Expr) -> Expr:
    """The upper triangle of one term in u, from the unit vector along its line of sight."""
    normal = rotated(direction, [0, 1])
    return detection * upper(normal @ normal.T)


def strength(sums: Value) -> Value:
    """u: the least eigenvalue of the summed `information`."""
    xx, xy, yy = sums[0], sums[1], sums[2]
    return (xx + yy - ((xx - yy) ** 2 + 4 * xy**2) ** 0.5) / 2


@lru_cache
def weighing(polygons: int) -> ca.Function:
    """(a ray, whether it counts, its landmark's corners, `SETTINGS`) -> `WEIGHED`"""
    (ray_row, ray), (row, settings) = RAY_ROW.symbols("ray"), SETTINGS.symbols("settings")
    counts, corners = ca.SX.sym("counts"), enclosures.corner_symbols(polygons)
    weights, max_range = weights_of(settings), settings["max_range"]
    discount = counts * weights.discount ** (settings["now"] - 1 - ray["tick"])
    # Where neither the pose nor the landmark is bounded, `max_range` stands in for d_j.
    farthest = ca.fmin(enclosures.reach(corners, ray["origin"]), max_range + ray["bound_xy"])
    detection = (
        weights.detection * discount / ca.if_else(farthest < ca.inf, farthest, max_range) ** 2
    )
    # ξ̄_j is the sensor's own limit, and the pose's error as Assumption 2 counts it.
    nearest = enclosures.clearance(corners, ray["origin"], ray["vector"])
    pose_error = (ray["bound_xy"], ray["bound_theta"], ca.fmax(nearest, settings["min_range"]))
    fields = {
        "discount": discount,
        "weight": weights.misfit * discount,
        "detection": detection,
        "limit": Noise.of_row(ray["seen"]).limit(*pose_error),
        "information": information(ray["vector"], detection),
        "angle": ca.atan2(ray["vector"][1], ray["vector"][0]),
    }
    return subroutine("weigh", [ray_row, counts, corners, row], [WEIGHED.pack(fields)])
