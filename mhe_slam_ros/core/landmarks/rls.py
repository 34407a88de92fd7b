"""Recursive least squares, for the models in which one sighting fixes a landmark."""

from __future__ import annotations

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    cauchy_weight,
    inverse,
    symmetric,
    upper,
)
from mhe_slam_ros.core.landmarks.solver import CAUCHY_SIGMAS, Viewpoint
from mhe_slam_ros.core.sensors import Sensor


class RecursiveLeastSquares:
    """P⁺ = (P⁻¹ + w·JᵀR⁻¹J)⁻¹ and l⁺ = l - w·P⁺JᵀR⁻¹e, with w from the robust loss."""

    def __init__(self, sensor: Sensor) -> None:
        self.fields: dict[str, int] = {}
        self._sensor = sensor

    def update(
        self, record: Fields, values: Expr, view: Viewpoint, settings: Fields
    ) -> tuple[Fields, Expr]:
        covariance = symmetric(record["covariance"])
        is_known = covariance[0, 0] > 0
        ray = self._sensor.ray(view.pose, values)
        measured = ray.origin + ca.fmax(ray.range, 1e-3) * ray.direction
        prior = ca.if_else(is_known, record["position"], measured)
        before = ca.if_else(is_known, inverse(covariance), ca.DM.zeros(2, 2))

        # Linearised first where the sighting says, for the estimate may be far off; then again.
        position = measured
        for _ in range(2):
            error, by_pose, by_landmark = self._sensor.linearized(view.pose, values, position)
            error += by_landmark @ (prior - position)
            noise = ca.diag(settings["variances"]) + by_pose @ view.shared_covariance @ by_pose.T
            expected = noise + by_landmark @ covariance @ by_landmark.T
            weight = cauchy_weight(ca.bilin(inverse(expected), error, error), CAUCHY_SIGMAS)
            weighted = weight * by_landmark.T @ inverse(noise)
            after = inverse(before + weighted @ by_landmark)
            position = prior - after @ weighted @ error

        passes = ca.logic_or(
            record["is_mapped"], record["support"] + 1 >= settings["min_sightings"]
        )
        fields = {
            "position": position,
            "covariance": upper(after),
            "informativity": record["informativity"] + 1,
        }
        return fields, passes
