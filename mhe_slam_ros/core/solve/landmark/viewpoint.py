"""Where a sighting was made from, and how the error of that pose enters its weight."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, symmetric
from mhe_slam_ros.core.models.residuals import drift_covariance, mounted


class Viewpoint(NamedTuple):
    """The sensor's estimated pose at a sighting."""

    pose: Expr
    covariance: Expr
    # Scaled up for the part that earlier sightings share, which averaging does not remove.
    shared_covariance: Expr


def viewpoint(record: Fields, sighting: Fields) -> Viewpoint:
    """Pose errors with variance P, driven by drift q, are correlated from sighting to sighting.

    A long run of sightings Δt apart then averages as if each had an independent error of variance
    c·P, with c = s + √(1 + s²) and s = 2P/(qΔt). A short run cannot share that much.
    """
    pose, arm = mounted(sighting["state"], sighting["offset"])
    base, own = symmetric(sighting["state"][3:]), drift_covariance(sighting["drift"])
    variances = ca.vertcat((base[0, 0] + base[1, 1]) / 2, base[2, 2])
    elapsed = ca.fabs(sighting["stamp"] - record["last_stamp"])
    s = 2 * variances / (sighting["drift_rate"] * elapsed + 1e-18)
    factor = ca.fmin(s + ca.sqrt(1 + s**2), (1 + record["support"]) ** 2)
    scale = drift_covariance(ca.sqrt(factor))
    return Viewpoint(pose, arm @ base @ arm.T + own, arm @ scale @ base @ scale @ arm.T + own)
