"""Fixes and sightings of known points, as terms of a problem over poses alone."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.rows import Rows
from mhe_slam_ros.core.kernels.symbolic import Expr, Layout, conditional, upper
from mhe_slam_ros.core.models import residuals
from mhe_slam_ros.core.models.losses import huber_weight
from mhe_slam_ros.core.models.sensor import Models, models_of
from mhe_slam_ros.core.window.readings import Absolute, PoseFix, Window

# `measured` is a fix, or else a landmark's position and the variance of that. `model` is zero for
# a fix, and else counts the models from one.
ROW = Layout(offset=3, drift=2, measured=3, precisions=2, model=1, values=2, variances=2)
_EMPTY_ROW = (0.0,) * ROW.size


def row_of(reading: Absolute) -> tuple[float, ...]:
    x, y, theta, _, _, var_xy, var_theta = reading.offset
    if isinstance(reading, PoseFix):
        position, heading = reading.position, reading.heading
        precision_xy = 1 / (reading.var_xy + var_xy) if position else 0.0
        precision_theta = 0.0 if heading is None else 1 / (reading.var_theta + var_theta)
        fix = (*(position or (0.0, 0.0)), heading or 0.0, precision_xy, precision_theta)
        return (x, y, theta, var_xy, var_theta, *fix, 0.0, 0.0, 0.0, 0.0, 0.0)
    known = (*reading.position, reading.variance, 0.0, 0.0, reading.sensor.model_index + 1.0)
    return (x, y, theta, var_xy, var_theta, *known, *reading.row[:4])


class PoseTerms:
    """The accepted absolutes of a window. Layer j holds the j-th of every tick."""

    def __init__(self, config: Config, departed: int = 0) -> None:
        """It also keeps that many ticks that have left the window."""
        self._length = length = config.horizon + 1 + departed
        function = terms_function(models_of(config))
        self._batch = Batch(Kernel(function, config.compile), length)
        # The first layer, often the only one, lives in the kernel's own buffer.
        self._layers = [self._batch.inputs[1]]
        self._layer_rows = [Rows(self._layers[0])]
        self._depths: deque[int] = deque([0] * length, maxlen=length)

    def clear(self) -> None:
        for layer in self._layers:
            layer[:] = 0.0

    def follow(self, window: Window) -> None:
        """The newest tick is always the last row."""
        if not (any(self._depths) or any(t.absolutes for t in window.ticks[window.changed :])):
            return
        for rows in self._layer_rows:
            rows.slide()
        self._depths.append(0)
        for place in range(window.changed - len(window.ticks), 0):
            absolutes = window.ticks[place].absolutes
            while len(absolutes) > len(self._layers):
                self._layers.append(np.zeros_like(self._layers[0]))
                self._layer_rows.append(Rows(self._layers[-1]))
            self._depths[place] = len(absolutes)
            for depth, rows in enumerate(self._layer_rows):
                rows.put(
                    place, *(row_of(absolutes[depth]) if depth < len(absolutes) else _EMPTY_ROW)
                )

    def linearise(self, poses: Array) -> Array:
        """For each of the newest `len(poses)` ticks: the Hessian's upper triangle, the gradient."""
        batch, first = self._batch, self._length - len(poses)
        batch.inputs[0][first:] = poses
        batch.run(self._length)
        if len(self._layers) == 1:
            return batch.outputs[0][first:, :9]
        total, own = batch.outputs[0].copy(), batch.inputs[1].copy()
        for layer in self._layers[1 : max(self._depths)]:
            batch.inputs[1][:] = layer
            batch.run(self._length)
            total += batch.outputs[0]
        batch.inputs[1][:] = own
        return total[first:, :9]


@lru_cache
def terms_function(models: Models) -> ca.Function:
    """(pose, `ROW`) -> the Hessian's upper triangle, the gradient, and the squared error in sigmas.

    Gross errors are rejected by the pose set. What is left gets Huber's loss, which is convex, so
    that a pose which has gone astray is always pulled back.
    """
    pose, (row, field) = ca.SX.sym("pose", 3), ROW.symbols("row")
    error = residuals.fix_error(pose, field["offset"], field["measured"])
    terms = _terms(error, ca.jacobian(error, pose), field["precisions"][[0, 0, 1]])

    sensor, by_base = residuals.mounted(pose, field["offset"])
    drift = residuals.drift_covariance(field["drift"])
    place, of_place = field["measured"][:2], field["measured"][2] * ca.SX.eye(2)
    for number, model in enumerate(models, start=1):
        seen = residuals.SightingResidual.at(model, sensor, place, field["values"])
        variances = ca.diag(seen.covariance(field["variances"], drift, of_place))
        of_sighting = _terms(seen.error, seen.by_sensor @ by_base, 1 / variances)
        either = conditional(f"sighting_terms_{number}", [pose, row], [of_sighting], [terms])
        (terms,) = either(field["model"] == number, pose, row)
    return ca.Function("pose_terms", [pose, row], [terms])


def _terms(error: Expr, jacobian: Expr, precisions: Expr) -> Expr:
    squared = ca.dot(precisions, error**2)
    weighted = jacobian.T @ ca.diag(huber_weight(squared, ca.fmax) * precisions)
    return ca.vertcat(upper(weighted @ jacobian), weighted @ error, squared)
