"""What sightings of mapped landmarks say of a pose that is already known well."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Layout, inverse, symmetric, upper
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import HEAD
from mhe_slam_ros.core.models import residuals
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.models.sensor import SIGHTING, models_of
from mhe_slam_ros.core.window.readings import Sightings

_VIEW = Layout(state=9, offset=3, limits=2, drift=2)


class Steering:
    def __init__(self, config: Config, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        self._kernels = [Vectorised(_function(each), config.compile) for each in models_of(config)]

    def __call__(self, sightings: Sightings, state: tuple[float, ...]) -> Array:
        """The upper triangle of an information matrix, and the information vector."""
        landmarks = self._map.records[sightings.slots, : HEAD.size]
        view = state + sightings.offset
        kernel = self._kernels[sightings.sensor.model_index]
        return np.add.reduce(kernel(landmarks, sightings.rows, view))


@lru_cache
def _function(model: LandmarkModel) -> ca.Function:
    rows, (landmark, sighting, view) = zip(
        *(layout.symbols("row") for layout in (HEAD, SIGHTING, _VIEW)), strict=True
    )
    sensor, by_base = residuals.mounted(view["state"], view["offset"])
    seen = residuals.SightingResidual.at(model, sensor, landmark["position"], sighting["values"])
    of_landmark = CONSTANTS.shared_sightings * symmetric(landmark["covariance"])
    drift, jacobian = residuals.drift_covariance(view["drift"]), seen.by_sensor @ by_base
    noise = seen.covariance(sighting["variances"], drift, of_landmark)
    expected = noise + jacobian @ symmetric(view["state"][3:]) @ jacobian.T
    squared = ca.bilin(inverse(expected), seen.error, seen.error)

    weighted = cauchy_weight(squared) * jacobian.T @ inverse(noise)
    information = weighted @ jacobian
    terms = ca.vertcat(upper(information), information @ view["state"][:3] - weighted @ seen.error)
    counts = (
        landmark["is_mapped"] * (landmark["probation"] == 0) * (squared < CONSTANTS.gate_sigmas**2)
    )
    return ca.Function("steering", rows, [ca.densify(ca.if_else(counts, terms, 0))], {"cse": True})
