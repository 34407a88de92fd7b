"""Algorithm 1's loop over the landmarks, for bearings: gate, solve, and gate again."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.kernels.rows import as_floats, as_table
from mhe_slam_ros.core.paper.gate import WEIGHED, Gate
from mhe_slam_ros.core.paper.memory import Memory
from mhe_slam_ros.core.paper.nlp import Ipopt, report_failure
from mhe_slam_ros.core.paper.plane import Table, clipped
from mhe_slam_ros.core.paper.problem import ESTIMATE, Tuning
from mhe_slam_ros.core.paper.rays import Bundle
from mhe_slam_ros.core.paper.triangulation import REQUEST, RESULT, update_function
from mhe_slam_ros.core.solve.gauss_newton import SolveError

_LANDMARKS_PER_BATCH = 64  # a millisecond of work, which is worth waking a thread for
_IS_SOLVED, _EXCESS, _IS_GOOD = (RESULT.at(name) for name in ("is_solved", "excess", "is_good"))
_FAULTS = slice(RESULT.at("is_too_costly"), _IS_GOOD)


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
        self._capacity = 0
        self._make_room(ticks)

    def update(self, now: int, rays: Table) -> int:
        """The window is ticks `now` - M to `now` - 1. Returns how many landmarks were updated."""
        self._memory.add_rays(rays)
        bundle = self._memory.window(now - self._ticks)
        if bundle is None:
            return 0
        results = self._results(now, bundle, *self._memory.priors(now, bundle))
        self._gate.watch(results[:, RESULT.at("measured")], bundle)
        too_costly, failed = np.add.reduce(results[:, _FAULTS]).tolist()
        self._notices.count("rejected_updates", int(too_costly))
        self._notices.count("failed_solves", int(failed))

        (good,) = results[:, _IS_GOOD].nonzero()
        if len(good):
            slots, estimates = bundle.slots[good], _estimates(results.take(good, axis=0))
            self._memory.write(now, slots, estimates)
            self._memory.publish(slots, estimates)
        return len(good)

    def _results(self, now: int, bundle: Bundle, priors: Table, corners: Array) -> Array:
        """A `RESULT` for each landmark. IPOPT takes each problem whose constraints bind."""
        model, requests = self._model, np.full((len(priors), REQUEST.size), np.nan)
        requests[:, 0], requests[:, 1] = bundle.sizes, self._memory.is_confirmed(bundle.slots)
        self._make_room(max(bundle.sizes.tolist()))
        tables = (bundle.padded(self._capacity), requests, as_floats(priors), corners)
        results = self._run(now, tables)
        if not (model.always_ipopt or model.workspace or model.limits_are_constraints):
            return results

        places = _estimates(results)["position"]
        is_open = model.always_ipopt | (abs(clipped(places, model.workspace) - places) > 0)
        is_open |= model.limits_are_constraints & (results[:, _EXCESS] > 0)
        (chosen,) = (is_open & (results[:, _IS_SOLVED] > 0)).nonzero()
        if len(chosen):
            if model.always_ipopt:  # the reference owes nothing to the fast solver
                weight = self._gate.threshold / model.landmark.misfit
                places, _ = self._memory.crossings(bundle, priors["position"], weight)
            weighed = self._gate.weighed(now, bundle, corners)
            for index in chosen:
                own = bundle.owner == index
                given = (priors["position"][index], places[index], bundle.rays[own], weighed[own])
                place = self._by_ipopt(*given)
                requests[index, 1:] = (0, 0, 0) if place is None else (1, place.real, place.imag)
            results[chosen] = self._run(now, tuple(each[chosen] for each in tables))
        return results

    def _run(self, now: int, tables: tuple[Array, ...]) -> Array:
        settings, size = self._gate.settings(now), _LANDMARKS_PER_BATCH
        if len(tables[0]) <= size:
            return self._kernel(*tables, settings)
        batches = [
            [each[at : at + size] for each in tables] for at in range(0, len(tables[0]), size)
        ]
        return np.concatenate(self._pool.run(lambda each: self._kernel(*each, settings), batches))

    def _by_ipopt(
        self, prior: complex, start: complex, rays: Table, weighed: Array
    ) -> complex | None:
        lines = np.column_stack([rays["origin"], rays["vector"]])
        terms = weighed[:, [WEIGHED.at("discount"), WEIGHED.at("limit")]]
        try:
            return self._ipopt.solve_landmark(self._ticks, prior, start, lines, terms)
        except SolveError as error:
            report_failure(self._notices, "landmark", error)
            return None

    def _make_room(self, rays: int) -> None:
        """A sensor may be faster than the ticks. No tick waits for a larger kernel to compile."""
        if rays > self._capacity:
            self._capacity = self._ticks << ((rays - 1) // self._ticks).bit_length()
            function = update_function(self._capacity, self._model.polygons)
            self._kernel = Vectorised(function, self._model.compile)


def _estimates(results: Array) -> Table:
    return as_table(results[:, RESULT["estimate"]], ESTIMATE)
