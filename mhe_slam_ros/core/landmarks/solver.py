"""What the two landmark solvers share: their interface, and how ego error enters a weight."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, composed, symmetric

CAUCHY_SIGMAS = 3.0


class Viewpoint(NamedTuple):
    """The sensor's estimated pose at a sighting."""

    pose: Expr
    covariance: Expr
    # Scaled up for the part that earlier sightings share, which averaging does not remove.
    shared_covariance: Expr
    is_adrift: Expr  # no position has been measured, so all is relative to odometry


class Solver(Protocol):
    """Symbolic. Its state is `fields` of the record; position and covariance alone suffice too."""

    fields: dict[str, int]

    def update(
        self, record: Fields, values: Expr, view: Viewpoint, settings: Fields
    ) -> tuple[Fields, Expr]:
        """The fields that one more sighting changes, and whether it passed the gate."""


def viewpoint(record: Fields, sighting: Fields, settings: Fields) -> Viewpoint:
    """Ego errors with variance P, driven by drift q, are correlated from sighting to sighting.

    A long run of sightings Δt apart then averages as if each had an independent error of variance
    c·P, with c = s + √(1 + s²) and s = 2P/(qΔt). A short run cannot share that much.
    """
    node = ca.SX.sym("node", 3)
    pose = composed(node, sighting["link"])
    pose, arm = ca.substitute([pose, ca.jacobian(pose, node)], [node], [sighting["state"][:3]])
    ego = symmetric(sighting["state"][3:])
    own = ca.diag(sighting["link_var"][[0, 0, 1]])

    variances = ca.vertcat((ego[0, 0] + ego[1, 1]) / 2, ego[2, 2])
    elapsed = ca.fabs(sighting["stamp"] - record["last_stamp"])
    s = 2 * variances / (settings["drift"] * elapsed + 1e-18)
    factor = ca.fmin(s + ca.sqrt(1 + s**2), (1 + record["support"]) ** 2)
    scale = ca.diag(ca.sqrt(factor)[[0, 0, 1]])
    shared = arm @ scale @ ego @ scale @ arm.T + own
    return Viewpoint(pose, arm @ ego @ arm.T + own, shared, sighting["pose_set"][2] == ca.inf)
