"""What is the same in every joint window: the sensors, and the factors."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Value, compose
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Expr, inverse, length
from mhe_slam_ros.core.models.factors import (
    SIGHTING,
    Factor,
    Linearised,
    odometry_function,
    sighting_function,
)
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.models.sensor import Sensor, models_of

GATE = CONSTANTS.gate_sigmas**2


class Judged(NamedTuple):
    """Sightings that have had no part in an estimate. Those outside the gate have no terms."""

    surprises: Array  # in squared sigmas
    hessians: Array
    gradients: Array


class Model:
    """`data` is always that of some `SightingRows`."""

    def __init__(self, config: Config) -> None:
        self.sensors = list(Sensor.all_of(config).values())
        self.numbers = {sensor.name: number for number, sensor in enumerate(self.sensors)}
        self.odometry = Factor.odometry(config.compile)
        self._steps = Vectorised(_step_terms(), config.compile)
        self._factors = [Factor.sighting(model, config.compile) for model in models_of(config)]
        self._judges = [Vectorised(_judge(model), config.compile) for model in models_of(config)]
        self._model_indices = np.array([sensor.model_index for sensor in self.sensors])
        # By sensor: how far a landmark can be, where its sightings do not say.
        self._depths = np.array([np.inf if s.model.has_range else s.reach[1] for s in self.sensors])
        self._lacks_ranges = bool(self._depths.min() < np.inf)

    def step_terms(self, poses: Array, steps: Array) -> tuple[Array, Array, Array]:
        """For each `STEP` and its pair of poses: the weight, the Hessian and the gradient."""
        table = self._steps(poses, steps)
        return table[:, 0], table[:, 1:37], table[:, 37:]

    def sighting(self, states: Array, data: Array) -> Linearised:
        """Among several models, one with a single value gets a second that is always right."""
        if len(self._factors) == 1:
            return self._factors[0](states, data[:, :-1])
        found = Linearised(np.zeros((len(data), 2)), np.zeros((len(data), 2, 5)))
        for index, factor in enumerate(self._factors):
            own = self.model_indices(data) == index
            for whole, part in zip(found, factor(states[own], data[own, :-1]), strict=True):
                whole[own, : part.shape[1]] = part
        return found

    def judged(self, states: Array, covariances: Array, data: Array, steps: Value = 0.0) -> Judged:
        """Against `states` + `steps`, and linearised at `states`."""
        # One bearing in ten fits by chance, but not from where its landmark is out of sight.
        depths = self._depths[sensor_numbers(data), None] if self._lacks_ranges else np.inf
        table = self._table(states, covariances.reshape(-1, 25), data, steps, depths)
        return Judged(table[:, 0], table[:, 1:26], table[:, 26:])

    def surprises(self, states: Array, of_poses: Array, data: Array) -> Array:
        """In squared sigmas, when only the poses are uncertain."""
        covariances = np.zeros((len(states), 5, 5))
        covariances[:, :3, :3] = of_poses
        return self._table(states, covariances.reshape(-1, 25), data, 0.0, np.inf)[:, 0]

    def _table(self, states: Array, covariances: Array, data: Array, *others: Value) -> Array:
        tables = [judge(states, covariances, data, *others) for judge in self._judges]
        return (
            tables[0] if len(tables) == 1 else np.choose(self.model_indices(data)[:, None], tables)
        )

    def model_indices(self, data: Array) -> Indices:
        return self._model_indices[sensor_numbers(data)]

    def sensor(self, row: Array) -> Sensor:
        return self.sensors[int(row[-1])]

    def weakest(self, data: Array) -> LandmarkModel:
        """The one among them that takes most sightings to fix a landmark."""
        numbers = set(sensor_numbers(data).tolist()) or {0}
        return max((self.sensors[n].model for n in numbers), key=lambda m: m.sightings_to_fix)


def sensor_numbers(data: Array) -> Indices:
    return data[:, -1].astype(np.intp)


@lru_cache
def _judge(model: LandmarkModel) -> ca.Function:
    """(a pose and a landmark, their covariance, data, a step, a depth) -> `Judged`, in one row."""
    state, step, depth = ca.SX.sym("state", 5), ca.SX.sym("step", 5), ca.SX.sym("depth")
    covariance, data = ca.SX.sym("covariance", 5, 5), ca.SX.sym("data", SIGHTING.size + 1)
    error, jacobian = _linearised(sighting_function(model), state, data[:-1])
    spread = jacobian @ covariance @ jacobian.T + ca.DM.eye(error.numel())
    expected = error + jacobian @ step
    surprise = ca.bilin(inverse(spread), expected, expected)

    offset = state[3:] - ca.vertcat(*compose(state, data[SIGHTING["offset"]], ca)[:2])
    outwards = ca.vertcat(-offset, 0, offset) / length(offset)
    beyond = length(offset) - CONSTANTS.sight_margin * depth
    surprise += ca.fmax(beyond / ca.sqrt(ca.bilin(covariance, outwards, outwards)), 0) ** 2

    # By its residual, a true loop closure would get no weight to begin with.
    weighted = ca.if_else(surprise <= GATE, cauchy_weight(surprise), 0) * jacobian.T
    row = ca.densify(ca.veccat(surprise, weighted @ jacobian, weighted @ error))
    return ca.Function("judge", [state, covariance, data, step, depth], [row], {"cse": True})


@lru_cache
def _step_terms() -> ca.Function:
    """Cauchy's loss here too, so that a wheel that slips gives way to the landmarks."""
    inputs = odometry_function().sx_in()
    error, jacobian = _linearised(odometry_function(), *inputs)
    weight = cauchy_weight(ca.sumsqr(error))
    row = ca.veccat(weight, weight * jacobian.T @ jacobian, weight * jacobian.T @ error)
    return ca.Function("step_terms", inputs, [ca.densify(row)], {"cse": True})


def _linearised(factor: ca.Function, unknowns: Expr, data: Expr) -> tuple[Expr, Expr]:
    table = ca.reshape(factor(unknowns, data), 1 + unknowns.numel(), -1).T
    return table[:, 0], table[:, 1:]
