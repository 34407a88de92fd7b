"""The paper's range model, by recursive least squares with forgetting.

A sighting puts the landmark at z = p + R(θ) y, and every sighting is informative. The m-th tick
that has one moves the estimate by a gain g that depends on m alone, and its bound likewise:

    l ← (1 - g) l + g z,    b ← (1 - g) b + g ξ̄,    g = c / (2 η^m Ū + c (1 - η^m) / (1 - η)),

where c = 2qr / (2q + r). That l minimises the paper's cost over all m ticks.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.paper import enclosures
from mhe_slam_ros.core.paper.memory import Memory, grown
from mhe_slam_ros.core.paper.plane import Points, Table, as_pairs, as_points, clipped, outer
from mhe_slam_ros.core.paper.problem import Tuning
from mhe_slam_ros.core.paper.rays import OFFSET_VAR_THETA, OFFSET_VAR_XY, Bundle, pose_effects
from mhe_slam_ros.core.paper.readings import Noise

# How much of the pose's error at `clock` is in a landmark's estimate.
_EXPOSURE = np.dtype([("effects", complex, 3), ("clock", float)])


class DiscountedLeastSquares:
    def __init__(self, model: Tuning, memory: Memory, landmark_map: LandmarkMap) -> None:
        self._model = model
        self._memory = memory
        self._map = landmark_map
        self._projected = Vectorised(enclosures.projected_function(model.polygons), model.compile)
        self._exposures = np.zeros(0, _EXPOSURE)

    def update(self, now: int, rays: Table) -> int:
        """Returns how many landmarks were updated."""
        if not len(rays):
            return 0
        ticks = sorted(set(rays["tick"].tolist()))
        for tick in ticks:
            self._take(now, Bundle(rays if len(ticks) == 1 else rays[rays["tick"] == tick]))
        return len(set(rays["slot"].tolist()))

    def _take(self, now: int, bundle: Bundle) -> None:
        """Several sightings of a landmark in one tick count as their mean."""
        rays, owner = bundle.rays, bundle.owner
        estimates, corners = self._memory.priors(now, bundle)
        estimates["informativity"] += 1
        gains = self._gains(estimates["informativity"])
        shares = (gains / bundle.sizes)[owner]

        priors = estimates["position"]
        news = rays["origin"] + rays["vector"] - priors[owner]
        places = priors + bundle.sum(shares * news)
        limits = Noise.of(rays["seen"]).limit(rays["bound_xy"], rays["bound_theta"], None)
        bounds = (1 - gains) * estimates["bound"] + bundle.sum(shares * limits)
        estimates["covariance"] = self._covariances(estimates, bundle, 1 - gains, shares)
        estimates["position"], estimates["bound"] = self._constrained(places, bounds, corners)

        self._memory.write(now, bundle.slots, estimates)
        is_confirmed = self._memory.is_confirmed(bundle.slots)
        self._memory.publish(bundle.slots[is_confirmed], estimates[is_confirmed])

    def _gains(self, counts: Array) -> Array:
        weights = self._model.landmark
        left = weights.discount**counts
        total = 2 * weights.prior * left + weights.misfit * (1 - left) / (1 - weights.discount)
        return np.asarray(weights.misfit / total)

    def _constrained(self, places: Points, bounds: Array, corners: Array) -> tuple[Points, Array]:
        """The cost is the same in every direction, so a constraint is a projection."""
        if self._model.limits_are_constraints:
            places = as_points(self._projected(as_pairs(places), corners))
        inside = clipped(places, self._model.workspace)
        return inside, bounds + abs(inside - places)

    def _covariances(self, priors: Table, bundle: Bundle, kept: Array, shares: Array) -> Array:
        rays = bundle.rays
        along, across = Noise.of(rays["seen"]).variances(rays["offset"][:, OFFSET_VAR_THETA])
        variances = np.column_stack([along, across]) + rays["offset"][:, OFFSET_VAR_XY, None]
        directions = np.exp(1j * np.angle(rays["vector"]))
        axes = (shares * directions)[:, None] * np.array([1, 1j])
        by_noise = bundle.sum(outer(variances * axes, axes))

        self._exposures = grown(self._exposures, len(self._map))
        before, clock = self._exposures[bundle.slots], rays["clock"][0]
        fading = kept * np.exp(-abs(clock - before["clock"])) * (priors["informativity"] > 1)
        old = fading[:, None] * before["effects"]
        new = bundle.sum(shares[:, None] * pose_effects(rays, rays["vector"]))
        self._exposures["effects"][bundle.slots] = old + new
        self._exposures["clock"][bundle.slots] = clock
        by_poses = outer(old + new, old + new) - outer(old, old)
        return np.asarray(kept[:, None, None] ** 2 * priors["covariance"] + by_noise + by_poses)
