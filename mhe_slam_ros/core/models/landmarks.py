"""The landmark measurement models. A new one is one class and one call of `register`.

A model sees a landmark at (x, y) in the sensor's own frame, and knows nothing of poses, noise
figures or losses. Its methods take floats, arrays or symbols; see `geometry` for `ops`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import pi
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.geometry import ARRAYS, Array, Ops, Value, wrap


class Region(NamedTuple):
    """Where a sighting allows its landmark, in the sensor's frame.

    That is within `radius` of a point that lies `near` to `far` from the sensor, and within
    `spread` of `bearing`. `near` may be negative.
    """

    bearing: Value
    spread: Value
    near: Value
    far: Value
    radius: Value


class LandmarkModel(ABC):
    columns: tuple[str, ...]  # the one or two values of a sighting, as logs and calls name them
    noise: tuple[str, ...]  # for each, whose sigma and limit it has: `bearing`, `range` or `xy`
    has_direction = True
    has_range = True

    @property
    def sightings_to_fix(self) -> int:
        """Two rays cross in one point, but two circles in two."""
        return 3 if not self.has_direction else 1 if self.has_range else 2

    @abstractmethod
    def measure(self, x: Value, y: Value, ops: Ops) -> tuple[Value, ...]:
        """The values that a perfect sensor reads."""

    @abstractmethod
    def polar(self, values: Value, ops: Ops) -> tuple[Value, Value]:
        """The bearing and the range that the values stand for; zero for what is not measured."""

    def error(self, x: Value, y: Value, values: Value, ops: Ops) -> tuple[Value, ...]:
        """Predicted minus measured."""
        errors = (value - values[index] for index, value in enumerate(self.measure(x, y, ops)))
        return tuple(
            wrap(error, ops) if part == "bearing" else error
            for part, error in zip(self.noise, errors, strict=True)
        )

    def region(self, values: Value, limits: Value, reach: Value, ops: Ops) -> Region:
        """Every bound rests on this. Override it unless the limits apply to `polar` as they are.

        `limits` has one for each value, and `reach` the sensor's least and greatest range.
        """
        limit = {part: limits[index] for index, part in enumerate(self.noise)}
        bearing, distance = self.polar(values, ops)
        spread = limit.get("bearing", 0.0) if self.has_direction else pi
        near, far = reach[0], reach[1]
        if self.has_range:
            near, far = distance - limit.get("range", 0.0), distance + limit.get("range", 0.0)
        return Region(bearing, spread, near, far, limit.get("xy", 0.0))

    def corrected(self, values: Array, scale: float, offset: float) -> Array:
        """Rows of values, from a sensor whose ranges read `scale` × distance + `offset`."""
        if not self.has_range or (scale == 1 and not offset):
            return values
        bearings, ranges = self.polar(values.T, ARRAYS)
        ranges = np.maximum(ranges - offset, 1e-9) / scale
        return self._at(bearings, ranges)

    def mirrored(self, values: Array) -> Array:
        """Rows of values, with left and right swapped."""
        bearings, ranges = self.polar(values.T, ARRAYS)
        return self._at(-bearings, ranges if self.has_range else 1.0)

    def _at(self, bearings: Value, ranges: Value) -> Array:
        points = ranges * np.cos(bearings), ranges * np.sin(bearings)
        return np.column_stack(self.measure(*points, ARRAYS))


class Bearing(LandmarkModel):
    """β = atan2(y, x)"""

    columns = noise = ("bearing",)
    has_range = False

    def measure(self, x: Value, y: Value, ops: Ops) -> tuple[Value, ...]:
        return (_angle(x, y, ops),)

    def polar(self, values: Value, ops: Ops) -> tuple[Value, Value]:
        return values[0], 0.0


class Range(LandmarkModel):
    """r = |(x, y)|"""

    columns = noise = ("range",)
    has_direction = False

    def measure(self, x: Value, y: Value, ops: Ops) -> tuple[Value, ...]:
        return (_distance(x, y, ops),)

    def polar(self, values: Value, ops: Ops) -> tuple[Value, Value]:
        return 0.0, values[0]


class RangeBearing(LandmarkModel):
    """β = atan2(y, x) and r = |(x, y)|"""

    columns = noise = ("bearing", "range")

    def measure(self, x: Value, y: Value, ops: Ops) -> tuple[Value, ...]:
        return _angle(x, y, ops), _distance(x, y, ops)

    def polar(self, values: Value, ops: Ops) -> tuple[Value, Value]:
        return values[0], values[1]


class Position(LandmarkModel):
    """(x, y) itself, which the paper calls its range model."""

    columns, noise = ("x", "y"), ("xy", "xy")

    def measure(self, x: Value, y: Value, ops: Ops) -> tuple[Value, ...]:
        return x, y

    def polar(self, values: Value, ops: Ops) -> tuple[Value, Value]:
        return _angle(values[0], values[1], ops), _distance(values[0], values[1], ops)


# The tiny terms keep the derivatives finite for a landmark right at the sensor.
def _angle(x: Value, y: Value, ops: Ops) -> Value:
    return ops.atan2(y, x + 1e-30)


def _distance(x: Value, y: Value, ops: Ops) -> Value:
    return ops.sqrt(x * x + y * y + 1e-30)


MODELS: dict[str, LandmarkModel] = {}
MODEL_COLUMNS: dict[str, tuple[str, ...]] = {}


def register(name: str, model: LandmarkModel) -> None:
    """Make `name` a value of `landmarks.model`."""
    MODELS[name], MODEL_COLUMNS[name] = model, model.columns


register("bearing", Bearing())
register("range_bearing", RangeBearing())
register("position", Position())
register("range", Range())
