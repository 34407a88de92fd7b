"""Algorithm 1's loop over the landmarks, for bearings: gate, solve, and gate again."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.paper import enclosures
from mhe_slam_ros.core.paper.gate import Gate
from mhe_slam_ros.core.paper.memory import Memory
from mhe_slam_ros.core.paper.nlp import Ipopt, report_failure
from mhe_slam_ros.core.paper.plane import Points, Table, clipped, is_positive_definite
from mhe_slam_ros.core.paper.problem import Tuning
from mhe_slam_ros.core.paper.rays import Bundle
from mhe_slam_ros.core.paper.triangulation import DescentKernels, Triangulation
from mhe_slam_ros.core.solve.gauss_newton import SolveError

_LANDMARKS_PER_BATCH = 2 * CONSTANTS.batch_rows


class BearingMhe:
    def __init__(
        self, model: Tuning, ticks: int, memory: Memory, ipopt: Ipopt, pool: Pool, notices: Notices
    ) -> None:
        self._model = model
        self._ticks = ticks
        self._memory = memory
        self._ipopt = ipopt
        self._pool = pool
        self._notices = notices
        self._gate = Gate(model, ticks, notices)
        self._kernels = DescentKernels.of(model.compile)

    def update(self, now: int, rays: Table) -> int:
        """The window is ticks `now` - M to `now` - 1. Returns how many landmarks were updated."""
        self._memory.add_rays(rays)
        bundle = self._memory.window(now - self._ticks)
        if bundle is None:
            return 0
        corners = self._memory.corners(bundle.slots)
        discounts = self._model.landmark.discount ** (now - 1 - bundle.rays["tick"])
        distances = self._gate.distances(bundle, corners)
        passes = self._gate.passes_as_measured(bundle, discounts, distances)
        passes &= self._memory.is_confirmed(bundle.slots)
        if not passes.any():
            return 0

        kept, bundle, corners = passes[bundle.owner], bundle.part(passes), corners[passes]
        estimates = self._memory.priors(now, bundle, corners)
        with np.errstate(all="ignore"):
            is_good = self._improve(estimates, bundle, corners, discounts[kept], distances[kept])
        slots, estimates = bundle.slots[is_good], estimates[is_good]
        self._memory.write(now, slots, estimates)
        self._memory.publish(slots, estimates)
        return len(slots)

    def _improve(
        self, estimates: Table, bundle: Bundle, corners: Array, discounts: Array, distances: Array
    ) -> Mask:
        """Turn priors into estimates, in place. Returns which of them Proposition 1 covers."""
        weights, readings = self._model.landmark, self._model.readings
        priors = estimates["position"].copy()
        problem = Triangulation(bundle, weights.misfit * discounts, priors, self._gate.threshold)
        limits = self._noise_limits(bundle, corners)
        places = self._solve(problem, discounts, limits)

        strength = self._gate.strength(bundle, problem.sights(places)[0], discounts, distances)
        noise_energy = bundle.sum(discounts * limits**2)
        ceiling = weights.cost_ceiling(self._ticks, estimates["bound"], noise_energy)
        is_informative = strength > self._gate.threshold
        is_too_costly = is_informative & (problem.costs(places) > ceiling)
        self._notices.count("rejected_updates", int(is_too_costly.sum()))

        bounds = weights.bound(ceiling, noise_energy, strength)
        estimates["bound"] = np.where(enclosures.is_bounded(corners), bounds, np.inf)
        estimates["covariance"] = problem.covariances(places, estimates["covariance"], readings)
        estimates["position"] = places
        estimates["informativity"] += 1
        is_sound = is_positive_definite(estimates["covariance"])
        self._notices.count("failed_solves", int((is_informative & ~is_sound).sum()))
        return is_informative & is_sound & ~is_too_costly

    def _noise_limits(self, bundle: Bundle, corners: Array) -> Array:
        """ξ̄_j: the sensor's own limit, and the pose's error as Assumption 2 counts it."""
        rays, readings = bundle.rays, self._model.readings
        nearest = self._model.extents.clearance(
            corners[bundle.owner], rays["origin"], rays["vector"]
        )
        nearest = np.maximum(nearest, readings.min_range)
        return readings.limits(rays["seen"], rays["bound_xy"], rays["bound_theta"], nearest)

    def _solve(self, problem: Triangulation, discounts: Array, limits: Array) -> Points:
        """NaN where there is no solution. IPOPT takes each problem whose constraints bind."""
        model, bundle = self._model, problem.bundle
        if model.always_ipopt:
            places, is_open = problem.start(), np.ones(len(bundle.slots), bool)
        else:
            places = np.concatenate(
                self._pool.run(lambda each: each.minimum(self._kernels), _batches(problem))
            )
            self._notices.count("failed_solves", int(np.isnan(places).sum()))
            is_open = abs(clipped(places, model.workspace) - places) > 0
            if model.limits_are_constraints:
                is_open |= bundle.sum(np.maximum(problem.misfits(places) - limits, 0)) > 0

        for index in is_open.nonzero()[0]:
            own = bundle.owner == index
            rays = np.column_stack([bundle.rays["origin"][own], bundle.rays["vector"][own]])
            terms = np.column_stack([discounts[own], limits[own]])
            try:
                places[index] = self._ipopt.solve_landmark(
                    self._ticks, problem.priors[index], places[index], rays, terms
                )
            except SolveError as error:
                places[index] = np.nan
                report_failure(self._notices, "landmark", error)
        return places


def _batches(problem: Triangulation) -> list[Triangulation]:
    bundle = problem.bundle
    if len(bundle.slots) <= _LANDMARKS_PER_BATCH:
        return [problem]
    edges = [*bundle.starts[::_LANDMARKS_PER_BATCH], len(bundle.rays)]
    return [
        Triangulation(
            Bundle(bundle.rays[first:end]),
            problem.weights[first:end],
            problem.priors[bundle.owner[first] : bundle.owner[end - 1] + 1],
            problem.arrival,
        )
        for first, end in pairwise(edges)
    ]
