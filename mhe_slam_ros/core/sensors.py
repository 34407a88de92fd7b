"""The landmark measurement models, each written once, in CasADi."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import casadi as ca

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernels.symbolic import Expr, cross, length, rotated, unit


class Ray(NamedTuple):
    """An observation laid out in the map frame. What the model does not measure is unused."""

    origin: Expr
    direction: Expr  # unit vector
    range: Expr


class Limits(NamedTuple):
    """The largest errors of one observation; zero for what is not measured that way."""

    bearing: float
    range: float
    xy: float


class Sensor(ABC):
    """One model. `values` are the columns of `MODEL_COLUMNS`."""

    noise: tuple[str, ...]  # for each entry of `error`, the suffix of its sigma_ and limit_
    has_direction = True
    has_range = True
    sightings_to_fix = 1

    def ray(self, map_T_sensor: Expr, values: Expr) -> Ray:
        bearing, distance = self.polar(values)
        return Ray(map_T_sensor[:2], unit(map_T_sensor[2] + bearing), distance)

    def residual(self, map_T_sensor: Expr, values: Expr, landmark: Expr) -> Expr:
        """Predicted minus measured, not yet divided by `sigmas`."""
        return self.error(self.ray(map_T_sensor, values), landmark)

    def linearized(
        self, map_T_sensor: Expr, values: Expr, landmark: Expr
    ) -> tuple[Expr, Expr, Expr]:
        """The residual, and its Jacobians by the sensor's pose and by the landmark."""
        pose, place = ca.SX.sym("pose", 3), ca.SX.sym("place", 2)
        error = self.residual(pose, values, place)
        parts = [error, ca.jacobian(error, pose), ca.jacobian(error, place)]
        error, by_pose, by_place = ca.substitute(parts, [pose, place], [map_T_sensor, landmark])
        return error, by_pose, by_place

    def sigmas(self, config: Config) -> list[float]:
        return [getattr(config.landmarks, f"sigma_{part}") for part in self.noise]

    def limits(self, config: Config) -> Limits:
        return Limits(
            *(
                config.limit(f"landmarks.limit_{part}") if part in self.noise else 0.0
                for part in Limits._fields
            )
        )

    @abstractmethod
    def polar(self, values: Expr) -> tuple[Expr, Expr]:
        """The bearing and the range; zero for what is not measured. Takes plain numbers too."""

    @abstractmethod
    def error(self, ray: Ray, landmark: Expr) -> Expr:
        """What a landmark at that place would measure, minus what `ray` did."""


class Bearing(Sensor):
    """β = angle(l - p) - θ"""

    noise = ("bearing",)
    has_range = False
    sightings_to_fix = 2

    def polar(self, values: Expr) -> tuple[Expr, Expr]:
        return values[0], 0.0

    def error(self, ray: Ray, landmark: Expr) -> Expr:
        return _angle_off(ray, landmark)


class Range(Sensor):
    """r = |l - p|"""

    noise = ("range",)
    has_direction = False
    sightings_to_fix = 3

    def polar(self, values: Expr) -> tuple[Expr, Expr]:
        return 0.0, values[0]

    def error(self, ray: Ray, landmark: Expr) -> Expr:
        return length(landmark - ray.origin) - ray.range


class RangeBearing(Sensor):
    """β = angle(l - p) - θ and r = |l - p|"""

    noise = ("bearing", "range")

    def polar(self, values: Expr) -> tuple[Expr, Expr]:
        return values[0], values[1]

    def error(self, ray: Ray, landmark: Expr) -> Expr:
        return ca.vertcat(_angle_off(ray, landmark), length(landmark - ray.origin) - ray.range)


class Position(Sensor):
    """(x, y) = R(-θ)(l - p), which the paper calls its range model."""

    noise = ("xy", "xy")

    def polar(self, values: Expr) -> tuple[Expr, Expr]:
        return ca.atan2(values[1], values[0]), ca.sqrt(values[0] ** 2 + values[1] ** 2)

    def error(self, ray: Ray, landmark: Expr) -> Expr:
        # Along and across the ray: the noise is the same in every direction.
        backwards = ca.vertcat(ray.direction[0], -ray.direction[1])
        return rotated(landmark - ray.origin, backwards) - ca.vertcat(ray.range, 0)


def _angle_off(ray: Ray, landmark: Expr) -> Expr:
    offset = landmark - ray.origin
    # The nanometre keeps the derivative finite for a landmark right at the sensor.
    return ca.atan2(cross(ray.direction, offset), ca.dot(ray.direction, offset) + 1e-9)


SENSORS: dict[str, Sensor] = {
    "bearing": Bearing(),
    "range_bearing": RangeBearing(),
    "position": Position(),
    "range": Range(),
}
