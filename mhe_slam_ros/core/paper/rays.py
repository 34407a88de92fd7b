"""Sightings, laid out in the map frame from the poses as they were first estimated."""

from __future__ import annotations

from typing import Any

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask, compose
from mhe_slam_ros.core.paper.horizon import FirstEstimate
from mhe_slam_ros.core.paper.plane import Points, Table
from mhe_slam_ros.core.paper.readings import VECTOR, Vectors
from mhe_slam_ros.core.schemes.base import Outcomes
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings

RAY = np.dtype(
    [
        ("tick", np.int64),
        ("offset", float, len(Motion._fields)),
        ("origin", complex),  # the sensor
        ("facing", complex),
        ("bound_xy", float),  # how far the true sensor can be from that
        ("bound_theta", float),
        # What three independent errors of one sigma, which make up the pose's, do to the sensor.
        ("shifts", complex, 3),
        ("swings", float, 3),
        ("clock", float),
        ("slot", np.intp),
        ("seen", VECTOR),  # in the sensor's frame
        ("vector", complex),  # the same in the map's
    ]
)
OFFSET_VAR_XY, OFFSET_VAR_THETA = (Motion._fields.index(name) for name in ("var_xy", "var_theta"))


class RayMaker:
    def __init__(self, config: Config, readings: Vectors) -> None:
        self._readings = readings
        self._holds_poses = config.scheme != "coupled"
        self._fix_limits = config.limit("pose.limit_xy"), config.limit("pose.limit_theta")

    def rays(self, seen: Outcomes, first_estimates: dict[int, FirstEstimate]) -> Table:
        """Those that the enclosures accepted, but for any held to a pose that is far off."""
        if not seen.sightings:
            return np.zeros(0, RAY)
        views = [
            self._view(sightings, poses, first_estimates[sightings.tick])
            for sightings, poses in zip(seen.sightings, seen.sensor_sets, strict=True)
        ]
        sizes = [len(sightings.slots) for sightings in seen.sightings]
        rays = np.array([row for row, _ in views], RAY).repeat(sizes)
        rays["slot"] = [slot for sightings in seen.sightings for slot in sightings.slots]
        rays["seen"] = self._readings.vectors(np.vstack([each.rows for each in seen.sightings]))
        rays["vector"] = rays["facing"] * rays["seen"]["value"]
        is_usable = [is_near or not self._holds_poses for _, is_near in views]
        return rays.compress(seen.accepted & np.repeat(is_usable, sizes))

    def _view(
        self, sightings: Sightings, true_poses: DiscSet, estimate: FirstEstimate
    ) -> tuple[tuple[Any, ...], bool]:
        x, y, theta = compose(estimate.pose, sightings.offset[:3])
        origin = complex(x, y)
        bound_xy, bound_theta = true_poses.bounds(x, y, theta)
        is_near = bound_xy <= CONSTANTS.far_off_pose * max(
            true_poses.radius, self._fix_limits[0]
        ) and (
            min(bound_theta, np.pi)
            <= CONSTANTS.far_off_pose * max(true_poses.spread, self._fix_limits[1])
        )
        along_x, along_y, swings = _root(estimate.covariance)
        shifts = along_x + 1j * (along_y + (origin - complex(*estimate.pose[:2])) * swings)
        sensor = (origin, complex(np.cos(theta), np.sin(theta)), bound_xy, bound_theta)
        return (
            sightings.tick,
            sightings.offset,
            *sensor,
            shifts,
            swings,
            estimate.clock,
            0,
            0,
            0j,
        ), is_near


class Bundle:
    """Rays grouped by landmark. `rays` must be sorted by slot, and not empty."""

    def __init__(self, rays: Table) -> None:
        self.rays = rays
        is_first = np.ones(len(rays), bool)
        is_first[1:] = rays["slot"][1:] != rays["slot"][:-1]
        self.starts: Indices = is_first.nonzero()[0]
        self.slots: Indices = rays["slot"][self.starts]
        self.owner: Indices = is_first.cumsum() - 1  # each ray's place in `slots`

    @classmethod
    def of(cls, rays: Table) -> Bundle:
        return cls(rays.take(rays["slot"].argsort(kind="stable")))

    def sum(self, values: Array | Points) -> Any:
        """One value for each ray -> one for each landmark."""
        return np.add.reduceat(values, self.starts)

    def part(self, kept: Mask) -> Bundle:
        return self if kept.all() else Bundle(self.rays.compress(kept[self.owner]))


def pose_effects(rays: Table, offsets: Points) -> Points:
    """(n, 3): how each of the pose's three errors moves a point at `offsets` from the sensor."""
    return rays["shifts"] + 1j * offsets[:, None] * rays["swings"]


def _root(covariance: Array) -> Array:
    """Unlike Cholesky's, this root exists for a covariance that is as good as singular."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
