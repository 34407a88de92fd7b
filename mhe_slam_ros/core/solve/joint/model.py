"""What is the same in every joint window: the sensors, and the factors."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.models.factors import Factor, Linearised
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.sensor import Sensor, models_of
from mhe_slam_ros.core.solve.joint.rows import sensor_poses


class Model:
    """`data` is always that of some `SightingRows`."""

    def __init__(self, config: Config) -> None:
        self.sensors = list(Sensor.all_of(config).values())
        self.numbers = {sensor.name: number for number, sensor in enumerate(self.sensors)}
        self.odometry = Factor.odometry(config.compile)
        self._factors = [Factor.sighting(model, config.compile) for model in models_of(config)]
        self._model_indices = np.array([sensor.model_index for sensor in self.sensors])
        # By sensor: how far a landmark can be, where its sightings do not say.
        self._depths = np.array([np.inf if s.model.has_range else s.reach[1] for s in self.sensors])
        self._lacks_ranges = bool(self._depths.min() < np.inf)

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

    def surprises(
        self, residuals: Linearised, states: Array, covariances: Array, data: Array
    ) -> Array:
        """In squared sigmas, for sightings that have had no part in `states`."""
        surprises = residuals.surprises(covariances)
        if self._lacks_ranges:
            # One bearing in ten fits by chance, but not from where its landmark is out of sight.
            surprises += self._sigmas_out_of_sight(states, covariances, data) ** 2
        return surprises

    def _sigmas_out_of_sight(self, states: Array, covariances: Array, data: Array) -> Array:
        """How surely each landmark lies beyond the sensor's range; zero if it is within."""
        offsets = states[:, 3:] - sensor_poses(states[:, :3], data)[:, :2]
        distances = np.hypot(*offsets.T)
        jacobians = np.column_stack([-offsets, np.zeros(len(states)), offsets]) / distances[:, None]
        variances = np.einsum("ni,nij,nj->n", jacobians, covariances, jacobians)
        farthest = CONSTANTS.sight_margin * self._depths[sensor_numbers(data)]
        return np.fmax((distances - farthest) / variances**0.5, 0.0)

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
