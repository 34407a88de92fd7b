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

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    conditional,
    inverse,
    largest,
    length,
    pick,
    smallest,
    symmetric,
    upper,
)
from mhe_slam_ros.core.landmarks import gate
from mhe_slam_ros.core.landmarks.record import SETTINGS
from mhe_slam_ros.core.landmarks.sightings import Fit, Sightings, fit, linearize
from mhe_slam_ros.core.landmarks.solver import CAUCHY_SIGMAS, Viewpoint
from mhe_slam_ros.core.sensors import Sensor

_SETTLED_SIGMA = 0.02  # of the distance; below, the window is relinearised once in its length
_MAX_ROUNDS = 10  # of comparisons; in a longer window, not every pair meets
_FAR_OFF_COST = 0.92 * CAUCHY_SIGMAS**2  # the robust cost of an error of ten sigmas
_SOLVE = Layout(position=2, arrival_information=3, arrival_mean=2, needs_start=1, is_adrift=1)


class LandmarkMhe:
    def __init__(self, sensor: Sensor, horizon: int) -> None:
        self.fields = {
            "window": horizon * len(Sightings._fields),
            "arrival_information": 3,
            "arrival_mean": 2,
            "window_age": 1,  # sightings until the window is disjoint from the last one counted
        }
        self._sensor = sensor
        self._horizon = horizon

    def update(
        self, record: Fields, values: Expr, view: Viewpoint, settings: Fields
    ) -> tuple[Fields, Expr]:
        stored = ca.vertsplit(record["window"], self._horizon)
        newest = self._sighting(values, view, settings)
        sightings = Sightings(*(ca.vertcat(*pair) for pair in zip(stored, newest, strict=True)))
        information, mean = symmetric(record["arrival_information"]), record["arrival_mean"]

        is_mapped, last = record["is_mapped"], record["position"]
        solution, is_informative = self._solve(record, sightings, view.is_adrift, settings)
        passes = ca.logic_or(is_mapped, is_informative) * gate.is_in_reach(
            solution.position, newest, settings
        )
        position = ca.if_else(passes, solution.position, last)

        leaves = self._most_redundant(sightings)
        leaving = Sightings(*(ca.dot(leaves, column) for column in sightings))
        hessian, gradient, _ = linearize(self._sensor, leaving, position)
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
            "window": ca.vertcat(*window),
            "arrival_information": arrival[:3],
            "arrival_mean": arrival[3:],
            "window_age": pick(is_disjoint, self._horizon, record["window_age"]) - 1,
        }
        return fields, passes

    def _solve(
        self, record: Fields, sightings: Sightings, is_adrift: Expr, settings: Fields
    ) -> tuple[Fit, Expr]:
        """One Gauss-Newton step from the last solution, and whether the gate has given a new one.

        While a landmark hardly moves, the window's terms are as they were, and the last Hessian
        and the newest sighting give the same step for a fraction of the work.
        """
        is_mapped, last, newest = record["is_mapped"], record["position"], sightings.newest
        known = symmetric(record["covariance"])
        quick = fit(self._sensor, newest, last, (inverse(known), last), 1)
        reach = _SETTLED_SIGMA * length(last - ca.vertcat(newest.x, newest.y))
        is_moving = is_mapped * ca.logic_or(ca.trace(known) > reach**2, record["window_age"] <= 0)
        # A landmark that is mapped stays fixed, by its arrival cost. Only its start can be lost.
        is_ready = record["support"] + 1 >= settings["min_sightings"]
        needs_start = ca.if_else(is_mapped, quick.cost > _FAR_OFF_COST, is_ready)

        given = _SOLVE.pack(record | {"needs_start": needs_start, "is_adrift": is_adrift})
        is_full = ca.logic_or(needs_start, is_moving)
        position, covariance, is_informative = self._full_step()(
            is_full, ca.horzcat(*sightings), given, SETTINGS.pack(settings)
        )
        position = ca.if_else(is_full, position, quick.position)
        covariance = ca.if_else(is_full, covariance, quick.covariance)
        return Fit(position, covariance, quick.cost), is_informative

    def _full_step(self) -> Callable[..., list[Expr]]:
        """The gate where a start is needed, then a step with the whole window relinearised."""
        table = ca.SX.sym("table", self._horizon + 1, len(Sightings._fields))
        (given_row, given), (settings_row, settings) = (
            _SOLVE.symbols("given"),
            SETTINGS.symbols("s"),
        )
        sightings = Sightings(*ca.horzsplit(table))
        guess, is_informative = gate.select(
            self._sensor, given["needs_start"], sightings, given["is_adrift"], settings
        )
        start = ca.if_else(is_informative, guess, given["position"])
        arrival = symmetric(given["arrival_information"]), given["arrival_mean"]
        position, covariance, _ = fit(self._sensor, sightings, start, arrival, 1)
        inputs, skipped = [table, given_row, settings_row], [ca.DM.zeros(2), ca.DM.zeros(2, 2), 0]
        return conditional("full_step", inputs, [position, covariance, is_informative], skipped)

    def _sighting(self, values: Expr, view: Viewpoint, settings: Fields) -> Sightings:
        ray, ego = self._sensor.ray(view.pose, values), view.shared_covariance
        var_own, var_place = settings["variances"][0], ca.trace(ego[:2, :2]) / 2
        if self._sensor.has_direction:
            normal = ca.vertcat(-ray.direction[1], ray.direction[0])
            var_own, var_place = var_own + ego[2, 2], ca.bilin(ego[:2, :2], normal, normal)
        (x, y), (ux, uy) = ca.vertsplit(ray.origin), ca.vertsplit(ray.direction)
        value = ca.atan2(uy, ux) if self._sensor.has_direction else ray.range
        return Sightings(x, y, ux, uy, value, var_own, var_place)

    def _most_redundant(self, sightings: Sightings) -> Expr:
        """Marks an empty row, or else one that has a close twin; an uncertain one goes first."""
        keys = [sightings.value] if self._sensor.has_direction else [sightings.x, sightings.y]
        count = self._horizon + 1
        table = ca.SX.sym("table", count, 1 + len(keys))
        variance, *columns = ca.horzsplit(table)
        # Each round pairs every row with the one `shift` further on, so each pair meets once.
        nearest = []
        for shift in range(1, min(count // 2, _MAX_ROUNDS) + 1):
            on = [(index + shift) % count for index in range(count)]
            nearest.append(sum(ca.fabs(key - key[on]) for key in columns))
        worth = (reduce(ca.fmin, nearest) + 1e-9) ** 2 / variance
        is_least = worth <= smallest(worth)
        choose = conditional("redundant", [table], [is_least], [variance <= 0])

        variances = sightings.var_own + sightings.var_place
        (marked,) = choose(variances[-2] > 0, ca.horzcat(variances, *keys))  # rows fill in order
        ranks = marked * ca.DM(range(count, 0, -1))
        return ranks >= largest(ranks)
