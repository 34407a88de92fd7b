"""The MHE of one landmark, for the models in which one sighting does not fix it.

    min  |l - mean|²_information + Σ ρ(error_j(l)² / variance_j)

over the landmark's own sightings, however old. The one that adds least to their spread leaves the
window, into the arrival cost. Before the first estimate there is nowhere to linearise it, and it
is let go.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import casadi as ca

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    conditional,
    inverse,
    largest,
    pick,
    smallest,
    symmetric,
    unit,
    upper,
)
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.solve.landmark import gate
from mhe_slam_ros.core.solve.landmark.history import History, LandmarkFit, fit, linearise
from mhe_slam_ros.core.solve.landmark.viewpoint import Viewpoint

_FAR_OFF = (2 * CONSTANTS.gate_sigmas) ** 2  # squared sigmas that only a wrong start explains
_SOLVE = Layout(position=2, arrival_information=3, arrival_mean=2, needs_start=1)


class LandmarkMhe:
    def __init__(self, model: LandmarkModel, horizon: int, window: str) -> None:
        """`window` names its field. Each model has its own, in case several see one landmark."""
        self.fields = {
            window: horizon * len(History._fields),
            "arrival_information": 3,
            "arrival_mean": 2,
            "window_age": 1,  # sightings until the window is disjoint from the last one counted
        }
        self._model = model
        self._horizon = horizon
        self._window = window

    def update(
        self, record: Fields, sighting: Fields, view: Viewpoint, is_ready: Expr
    ) -> tuple[Fields, Expr]:
        """The fields that one more sighting changes, and whether it passed the gate."""
        stored = ca.vertsplit(record[self._window], self._horizon)
        newest = self._row(sighting, view)
        sightings = History(*(ca.vertcat(*pair) for pair in zip(stored, newest, strict=True)))
        information, mean = symmetric(record["arrival_information"]), record["arrival_mean"]

        is_mapped, last = record["is_mapped"], record["position"]
        context = gate.CONTEXT.pack(sighting | {"is_adrift": sighting["pose_set"][2] == ca.inf})
        solution, is_informative = self._solve(record, sightings, is_ready, context)
        passes = ca.logic_or(is_mapped, is_informative) * gate.is_in_reach(
            solution.position, newest, sighting["reach"]
        )
        position = ca.if_else(passes, solution.position, last)

        leaves = self._most_redundant(sightings)
        leaving = History(*(ca.dot(leaves, column) for column in sightings))
        hessian, gradient, _ = linearise(self._model, leaving, position)
        # Kept about the estimate, as a mean and not a vector: coordinates may be in the millions.
        pull = gradient + information @ (position - mean)
        information += hessian
        floor = (1e-9 * ca.trace(information) + 1e-12) * ca.DM.eye(2)
        arrival = ca.vertcat(upper(information), position - inverse(information + floor) @ pull)
        before = ca.vertcat(record["arrival_information"], mean)
        arrival = ca.if_else(ca.logic_or(is_mapped, passes), arrival, before)

        is_disjoint = passes * (record["window_age"] <= 0)
        window = (pick(leaves[:-1], new, old) for new, old in zip(newest, stored, strict=True))
        fields = {
            "position": position,
            "covariance": ca.if_else(passes, upper(solution.covariance), record["covariance"]),
            "informativity": record["informativity"] + is_disjoint,
            self._window: ca.vertcat(*window),
            "arrival_information": arrival[:3],
            "arrival_mean": arrival[3:],
            "window_age": pick(is_disjoint, self._horizon, record["window_age"]) - 1,
        }
        return fields, passes

    def _solve(
        self, record: Fields, sightings: History, is_ready: Expr, context: Expr
    ) -> tuple[LandmarkFit, Expr]:
        """One Gauss-Newton step from the last solution, and whether the gate has given a new one.

        While a landmark hardly moves, the window's terms are as they were, and the last Hessian
        and the newest sighting give the same step for a fraction of the work.
        """
        is_mapped, last, newest = record["is_mapped"], record["position"], sightings.newest
        known = symmetric(record["covariance"])
        quick = fit(self._model, newest, last, (inverse(known), last), 1)
        reach = CONSTANTS.settled_sigma_per_distance * gate.distance(last, newest)
        is_moving = is_mapped * ca.logic_or(ca.trace(known) > reach**2, record["window_age"] <= 0)
        # A landmark that is mapped stays fixed, by its arrival cost. Only its start can be lost.
        needs_start = ca.if_else(
            is_mapped, quick.cost > _FAR_OFF * cauchy_weight(_FAR_OFF), is_ready
        )

        given = _SOLVE.pack(record | {"needs_start": needs_start})
        is_full = ca.logic_or(needs_start, is_moving)
        position, covariance, is_informative = self._full_step()(
            is_full, ca.horzcat(*sightings), given, context
        )
        position = ca.if_else(is_full, position, quick.position)
        covariance = ca.if_else(is_full, covariance, quick.covariance)
        return LandmarkFit(position, covariance, quick.cost), is_informative

    def _full_step(self) -> Callable[..., list[Expr]]:
        """The gate where a start is needed, then a step with the whole window relinearised."""
        table = ca.SX.sym("table", self._horizon + 1, len(History._fields))
        (given_row, given), (context, _) = _SOLVE.symbols("given"), gate.CONTEXT.symbols("context")
        sightings = History(*ca.horzsplit(table))
        guess, is_informative = gate.select(self._model, given["needs_start"], sightings, context)
        start = ca.if_else(is_informative, guess, given["position"])
        arrival = symmetric(given["arrival_information"]), given["arrival_mean"]
        position, covariance, _ = fit(self._model, sightings, start, arrival, 1)
        inputs, skipped = [table, given_row, context], [ca.DM.zeros(2), ca.DM.zeros(2, 2), 0]
        return conditional("full_step", inputs, [position, covariance, is_informative], skipped)

    def _row(self, sighting: Fields, view: Viewpoint) -> History:
        value, (x, y, theta), shared = (
            sighting["values"][0],
            ca.vertsplit(view.pose),
            view.shared_covariance,
        )
        var_xy = ca.trace(shared[:2, :2]) / 2
        if self._model.has_direction:
            # Only the error across the ray matters. Rays are compared, so each is wrapped.
            bearing, _ = self._model.polar([value], ca)
            normal = unit(theta + bearing + ca.pi / 2)
            theta, var_xy = (
                wrap(theta + bearing, ca) - bearing,
                ca.bilin(shared[:2, :2], normal, normal),
            )
        return History(x, y, theta, value, sighting["variances"][0], var_xy, shared[2, 2])

    def _most_redundant(self, sightings: History) -> Expr:
        """Marks an empty row, or else one much like another; an uncertain one goes first."""
        model = self._model
        keys = [sightings.directions(model)] if model.has_direction else [sightings.x, sightings.y]
        count = self._horizon + 1
        table = ca.SX.sym("table", count, 1 + len(keys))
        variance, *columns = ca.horzsplit(table)
        # Each round pairs every row with the one `shift` further on, so each pair meets once.
        nearest = []
        for shift in range(1, min(count // 2, CONSTANTS.redundancy_rounds) + 1):
            on = [(index + shift) % count for index in range(count)]
            nearest.append(sum(ca.fabs(key - key[on]) for key in columns))
        worth = (reduce(ca.fmin, nearest) + 1e-9) ** 2 / variance
        is_least = worth <= smallest(worth)
        choose = conditional("redundant", [table], [is_least], [variance <= 0])

        variances = (
            sightings.variance + sightings.var_xy + model.has_direction * sightings.var_theta
        )
        (marked,) = choose(variances[-2] > 0, ca.horzcat(variances, *keys))  # rows fill in order
        ranks = marked * ca.DM(range(count, 0, -1))
        return ranks >= largest(ranks)
