"""Frames along the path, in which landmarks that are not keys are estimated.

Each has its origin at a pose that the joint window keeps. When a loop closes that pose moves with
the keys around it, and its landmarks move with it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import Array, Indices, compose_all


class Submaps(NamedTuple):
    """The first is the map frame itself."""

    origins: Array = np.zeros((1, 3))
    covariances: Array = np.zeros((1, 3, 3))

    def exact(self) -> Submaps:
        return Submaps(self.origins, np.zeros_like(self.covariances))

    def in_map(self, which: Indices, positions: Array, covariances: Array) -> tuple[Array, Array]:
        """Estimates, each in the frame that `which` names, as they are in the map frame."""
        origins = self.origins[which]
        places = compose_all(origins, np.column_stack([positions, np.zeros(len(which))]))[:, :2]
        cos, sin, arms = np.cos(origins[:, 2]), np.sin(origins[:, 2]), places - origins[:, :2]
        rotations = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
        levers = np.tile(np.eye(2, 3), (len(which), 1, 1))
        levers[:, 0, 2], levers[:, 1, 2] = -arms[:, 1], arms[:, 0]
        own = rotations @ covariances @ rotations.transpose(0, 2, 1)
        shared = levers @ self.covariances[which] @ levers.transpose(0, 2, 1)
        return places, own + shared * (own[:, :1, :1] > 0)  # zero stands for no estimate
