"""Sightings, laid out in the map frame from the poses as they were first estimated."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, compose
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.rows import as_floats, as_table
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Layout,
    inverse,
    rotated,
    subroutine,
    symmetric,
    unit,
    upper,
)
from mhe_slam_ros.core.map.record import GATED
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.residuals import mounted
from mhe_slam_ros.core.models.sensor import SIGHTING
from mhe_slam_ros.core.paper.horizon import FirstEstimate
from mhe_slam_ros.core.paper.plane import Points, Table
from mhe_slam_ros.core.paper.readings import VECTOR, Vectors, vector_function
from mhe_slam_ros.core.schemes.base import Outcomes
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.window.motion import Motion

RAY = np.dtype(
    [
        ("tick", float),
        ("offset", float, len(Motion._fields)),
        ("origin", complex),  # the sensor
        ("bound_xy", float),  # how far the true sensor can be from that
        ("bound_theta", float),
        # What three independent errors of one sigma, which make up the pose's, do to the sensor.
        ("shifts", complex, 3),
        ("swings", float, 3),
        ("clock", float),
        ("slot", np.int64),
        ("seen", VECTOR),  # in the sensor's frame
        ("vector", complex),  # the same in the map's
    ]
)
OFFSET_VAR_XY, OFFSET_VAR_THETA = (Motion._fields.index(name) for name in ("var_xy", "var_theta"))
RAY_ROW = Layout.of(RAY)
# What the sightings of one instant have in common.
_VIEW = Layout(tick=1, offset=len(Motion._fields), bounds=2, pose=3, covariance=9, clock=1, reach=2)


class RayMaker:
    def __init__(self, config: Config, readings: Vectors) -> None:
        self._reach = readings.reach
        self._kernel = Vectorised(_ray_function(readings.model), config.compile)
        self._holds_poses = config.scheme != "coupled"
        self._fix_limits = config.limit("pose.limit_xy"), config.limit("pose.limit_theta")

    def rays(self, seen: Outcomes, first_estimates: dict[int, FirstEstimate]) -> Table:
        """Those that the enclosures accepted, but for any held to a pose that is far off."""
        rows, slots, is_usable = [np.zeros((0, RAY_ROW.size))], list[int](), list[bool]()
        for sightings, true_poses in zip(seen.sightings, seen.sensor_sets, strict=True):
            pose, covariance, _, clock = first_estimates[sightings.tick]
            bounds = true_poses.bounds(*compose(pose, sightings.offset))
            view = (sightings.tick, *sightings.offset, *bounds, *pose, *covariance.ravel().tolist())
            rows.append(self._kernel(sightings.rows, (*view, clock, *self._reach)))
            slots += sightings.slots
            is_usable += [self._is_usable(true_poses, *bounds)] * len(sightings.slots)
        rays = as_table(np.concatenate(rows), RAY)
        rays["slot"] = slots
        if all(is_usable) and max(seen.codes, default=0) < GATED:
            return rays
        return rays.compress(seen.accepted & is_usable)

    def _is_usable(self, true_poses: DiscSet, bound_xy: float, bound_theta: float) -> bool:
        (limit_xy, limit_theta), times = self._fix_limits, CONSTANTS.far_off_pose
        return not self._holds_poses or (
            bound_xy <= times * max(true_poses.radius, limit_xy)
            and min(bound_theta, np.pi) <= times * max(true_poses.spread, limit_theta)
        )


class Bundle:
    """Rays grouped by landmark, each group in the order of its ticks. There must be some."""

    def __init__(self, rays: Table) -> None:
        self.rays = rays.take(np.lexsort((rays["tick"], rays["slot"])))
        slots, is_edge = self.rays["slot"], np.empty(len(rays) + 1, bool)
        is_edge[0], is_edge[1:-1], is_edge[-1] = True, slots[1:] != slots[:-1], True
        (edges,) = is_edge.nonzero()
        self.starts: Indices = edges[:-1]
        self.sizes: Indices = edges[1:] - self.starts
        self.slots: Indices = slots[self.starts]

    @cached_property
    def owner(self) -> Indices:
        """Each ray's place in `slots`."""
        return np.arange(len(self.slots)).repeat(self.sizes)

    def sum(self, values: Array | Points) -> Any:
        """One value for each ray -> one for each landmark."""
        return np.add.reduceat(values, self.starts)

    def padded(self, capacity: int) -> Array:
        """A row of so many rays for each landmark: its own, and then copies of its last."""
        places = np.minimum(np.arange(capacity), self.sizes[:, None] - 1) + self.starts[:, None]
        return as_floats(self.rays).take(places, axis=0).reshape(len(places), -1)


def pose_effects(rays: Table, offsets: Points) -> Points:
    """(n, 3): how each of the pose's three errors moves a point at `offsets` from the sensor."""
    return rays["shifts"] + 1j * offsets[:, None] * rays["swings"]


@lru_cache
def crossing() -> tuple[ca.Function, ca.Function]:
    """Two steps to the point that is nearest to a prior and to some rays, taken as whole lines.

    (a ray, its weight, the prior) -> terms; and (their sum, the prior, its weight) -> that point,
    and how it follows the prior.
    """
    (row, ray), weight, prior = RAY_ROW.symbols("ray"), ca.SX.sym("weight"), ca.SX.sym("prior", 2)
    normal, sums = rotated(ray["vector"], [0, 1]), ca.SX.sym("sums", 5)
    terms = ca.vertcat(upper(normal @ normal.T), normal * ca.dot(normal, ray["origin"] - prior))
    gain = inverse(symmetric(sums[:3]) + weight * ca.DM.eye(2))
    found = ca.veccat(prior + gain @ sums[3:], weight * gain)
    return (
        subroutine("line", [row, weight, prior], [weight * terms]),
        subroutine("crossing", [sums, prior, weight], [found]),
    )


@lru_cache
def _ray_function(model: LandmarkModel) -> ca.Function:
    """(`SIGHTING`, `_VIEW`) -> `RAY`, without its slot."""
    sighting, (row, view) = ca.SX.sym("sighting", SIGHTING.size), _VIEW.symbols("view")
    sensor, by_base = mounted(view["pose"], view["offset"])
    effects = by_base @ _root(ca.reshape(view["covariance"], 3, 3))
    seen = vector_function(model)(sighting, view["reach"])
    ray = view | {
        "origin": sensor[:2],
        "bound_xy": view["bounds"][0],
        "bound_theta": view["bounds"][1],
        "shifts": effects[:2, :],
        "swings": effects[2, :],
        "slot": 0,
        "seen": seen,
        "vector": rotated(seen[:2], unit(sensor[2])),
    }
    return ca.Function("ray", [sighting, row], [RAY_ROW.pack(ray)], {"cse": True})


def _root(covariance: Expr) -> Expr:
    """Two errors of position alone, and that of the heading with what goes along with it.

    Unlike Cholesky's, this root prefers no axis, and exists for a covariance that is singular.
    """
    by_heading = covariance[:, 2] / ca.sqrt(ca.fmax(covariance[2, 2], 1e-300))
    rest = (covariance - by_heading @ by_heading.T)[:2, :2]
    area = ca.sqrt(ca.fmax(ca.det(rest), 0))
    root = (rest + area * ca.DM.eye(2)) / ca.sqrt(ca.fmax(ca.trace(rest) + 2 * area, 1e-30))
    return ca.horzcat(ca.vertcat(root, ca.DM.zeros(1, 2)), by_heading)
