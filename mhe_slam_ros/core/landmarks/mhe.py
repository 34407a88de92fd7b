"""The MHE of one landmark, for the models in which one sighting does not fix it.

    min  |l - mean|²_information + Σ ρ(error_j(l)² / variance_j)

over the landmark's own sightings, however old. The one that adds least to their spread leaves the
window, into the arrival cost. Before the first estimate there is nowhere to linearise it, and it
is let go.
"""

from __future__ import annotations

from functools import reduce

import casadi as ca

from mhe_slam_ros.core.landmarks import gate
from mhe_slam_ros.core.landmarks.sightings import Sightings, fit, linearize
from mhe_slam_ros.core.landmarks.solver import CAUCHY_SIGMAS, Viewpoint
from mhe_slam_ros.core.sensors import Sensor
from mhe_slam_ros.core.symbolic import Expr, Fields, inverse, pick, symmetric, upper

_ITERATIONS = 2  # for each sighting, from the last solution
_FAR_OFF_COST = 0.92 * CAUCHY_SIGMAS**2  # the robust cost of an error of ten sigmas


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

        is_mapped = record["is_mapped"]
        judged = gate.as_judged(self._sensor, sightings, view.is_adrift, settings)
        guess, is_informative = gate.first_guess(self._sensor, judged, settings)
        is_astray = is_informative * self._is_far_off(newest, record["position"])
        start = ca.if_else(is_mapped * (1 - is_astray), record["position"], guess)
        solution = fit(self._sensor, sightings, start, (information, mean), _ITERATIONS)
        is_ready = (record["support"] + 1 >= settings["min_sightings"]) * is_informative
        passes = ca.logic_or(is_mapped, is_ready) * gate.holds_at(
            self._sensor, solution.position, judged, information, settings
        )
        position = ca.if_else(passes, solution.position, record["position"])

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

    def _sighting(self, values: Expr, view: Viewpoint, settings: Fields) -> Sightings:
        ray, ego = self._sensor.ray(view.pose, values), view.shared_covariance
        var_own, var_place = settings["variances"][0], ca.trace(ego[:2, :2]) / 2
        if self._sensor.has_direction:
            normal = ca.vertcat(-ray.direction[1], ray.direction[0])
            var_own, var_place = var_own + ego[2, 2], ca.bilin(ego[:2, :2], normal, normal)
        origin, direction = ca.vertsplit(ray.origin), ca.vertsplit(ray.direction)
        return Sightings(origin[0], origin[1], *direction, ray.range, var_own, var_place)

    def _is_far_off(self, newest: Sightings, position: Expr) -> Expr:
        """After an outage the estimate can be too far from the truth to start from."""
        return linearize(self._sensor, newest, position)[2] > _FAR_OFF_COST

    def _most_redundant(self, sightings: Sightings) -> Expr:
        """Marks an empty row, or else the less certain of the two most alike."""
        a, b = (sightings.ux, sightings.uy) if self._sensor.has_direction else sightings[:2]
        count = self._horizon + 1
        # Each round pairs every row with the one `shift` further on.
        nearest = []
        for shift in range(1, count // 2 + 1):
            on = [(index + shift) % count for index in range(count)]
            apart = ca.fabs(a - a[on]) + ca.fabs(b - b[on])
            nearest += [apart, apart[[(index - shift) % count for index in range(count)]]]
        variance = sightings.var_own + sightings.var_place + 1 - sightings.is_used
        worth = sightings.is_used * (reduce(ca.fmin, nearest) + 1e-9) / ca.sqrt(variance)
        is_least = worth <= ca.mmin(worth)
        order = ca.DM(range(count, 0, -1))
        return is_least * order >= ca.mmax(is_least * order)
