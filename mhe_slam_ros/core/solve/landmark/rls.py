"""Recursive least squares, for the models in which one sighting fixes a landmark."""

from __future__ import annotations

import casadi as ca

from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, inverse, symmetric, unit, upper
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.models.residuals import SightingResidual
from mhe_slam_ros.core.solve.gauss_newton import unrolled
from mhe_slam_ros.core.solve.landmark.viewpoint import Viewpoint


class RecursiveLeastSquares:
    """The MHE with a window of one sighting, whose arrival cost is the last estimate."""

    def __init__(self, model: LandmarkModel) -> None:
        self.fields: dict[str, int] = {}
        self._model = model

    def update(
        self, record: Fields, sighting: Fields, view: Viewpoint, is_ready: Expr
    ) -> tuple[Fields, Expr]:
        """The fields that one more sighting changes, and whether it passed the gate."""
        covariance = symmetric(record["covariance"])
        is_known = covariance[0, 0] > 0
        bearing, distance = self._model.polar(sighting["values"], ca)
        seen_at = ca.vertcat(ca.fmax(distance, 1e-3) * unit(bearing), 0)
        measured = ca.vertcat(*compose(view.pose, seen_at, ca)[:2])
        prior = ca.if_else(is_known, record["position"], measured)

        def terms(position: Expr) -> tuple[Expr, Expr]:
            seen = SightingResidual.at(self._model, view.pose, position, sighting["values"])
            noise = seen.covariance(sighting["variances"], view.shared_covariance, ca.SX(2, 2))
            expected = noise + seen.by_landmark @ covariance @ seen.by_landmark.T
            innovation = seen.error + seen.by_landmark @ (prior - position)
            weight = cauchy_weight(ca.bilin(inverse(expected), innovation, innovation))
            weighted = weight * seen.by_landmark.T @ inverse(noise)
            return weighted @ seen.by_landmark, weighted @ seen.error

        # Linearised first where the sighting says, for the estimate may be far off; then again.
        information = ca.if_else(is_known, inverse(covariance), ca.DM.zeros(2, 2))
        position, after = unrolled(terms, measured, (information, prior), 2)
        fields = {
            "position": position,
            "covariance": upper(after),
            "informativity": record["informativity"] + 1,
        }
        return fields, ca.logic_or(record["is_mapped"], is_ready)
