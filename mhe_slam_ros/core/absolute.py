"""Fixes and anchor sightings as terms of the pose problem."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.rows import Rows
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Layout,
    composed,
    conditional,
    huber_weight,
    upper,
    wrapped,
)
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.sensors import SENSORS
from mhe_slam_ros.core.window import Absolute, PoseFix, Window

# `place` is a fix's position or an anchor's. A part with zero precision is not measured.
ROW = Layout(
    link=3, link_var=2, place=2, heading=1, precision=2, is_anchor=1, values=2, anchor_var=3
)
_EMPTY_ROW = (0.0,) * ROW.size
# Gross errors are rejected by the pose set. What is left gets a convex loss, so that a pose
# which has gone astray is always pulled back.
_HUBER_SIGMAS = 3.0
_ANCHOR_SIGMAS_PER_BOUND = 3.0


def anchor_variance(bound: float) -> float:
    return (bound / _ANCHOR_SIGMAS_PER_BOUND) ** 2 if bound < np.inf else 0.0


class AbsoluteRows:
    """Lays measurements out as rows of `ROW`, and linearises them."""

    def __init__(self, config: Config) -> None:
        model = config.landmarks.model
        self.kernel = Kernel(_terms_function(model), config.compile)
        sigmas = SENSORS[model].sigmas(config)
        self._sensor_var = (sigmas[0] ** 2, sigmas[-1] ** 2)

    def row(self, measured: Absolute, link: Link) -> tuple[float, ...]:
        motion = (link.x, link.y, link.theta, link.var_xy, link.var_theta)
        if isinstance(measured, PoseFix):
            position, heading = measured.position, measured.heading
            precision_xy = 1 / (measured.sigma_xy**2 + link.var_xy) if position else 0.0
            precision_theta = (
                0.0 if heading is None else 1 / (measured.sigma_theta**2 + link.var_theta)
            )
            fix = (*(position or (0.0, 0.0)), heading or 0.0, precision_xy, precision_theta)
            return (*motion, *fix, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        values = (measured.values[0], measured.values[-1])
        own_var = anchor_variance(measured.bound)
        return (
            *motion,
            *measured.position,
            0.0,
            0.0,
            0.0,
            1.0,
            *values,
            *self._sensor_var,
            own_var,
        )


class AbsoluteTerms:
    """The accepted measurements of a window. Layer j holds the j-th of every node."""

    def __init__(self, config: Config, length: int) -> None:
        self._rows = AbsoluteRows(config)
        self._batch = Batch(self._rows.kernel, length)
        # The first layer, often the only one, lives in the kernel's own buffer.
        self._layers = [self._batch.inputs[1]]
        self._layer_rows = [Rows(self._layers[0])]
        self._depths: deque[int] = deque([0] * length, maxlen=length)
        self._length = length

    def clear(self) -> None:
        for layer in self._layers:
            layer[:] = 0.0

    def sync(self, window: Window) -> None:
        """Follow the window. The newest node is always the last row."""
        for rows in self._layer_rows:
            rows.slide()
        self._depths.append(0)
        for place in range(window.changed - len(window.nodes), 0):
            depth = 0
            for measured in window.nodes[place].absolutes:
                if measured.accepted:
                    if depth == len(self._layers):
                        self._layers.append(np.zeros_like(self._layers[0]))
                        self._layer_rows.append(Rows(self._layers[-1]))
                    self._layer_rows[depth].put(place, *self._rows.row(measured, measured.link))
                    depth += 1
            self._depths[place] = depth
            for rows in self._layer_rows[depth:]:
                rows.put(place, *_EMPTY_ROW)

    def linearize(self, poses: Array) -> Array:
        """For each of the newest `len(poses)` nodes: the Hessian's upper triangle, the gradient."""
        batch, first = self._batch, self._length - len(poses)
        batch.inputs[0][first:] = poses
        batch.run(self._length)
        if len(self._layers) == 1:
            return batch.outputs[0][first:]
        total, own = batch.outputs[0].copy(), batch.inputs[1].copy()
        for layer in self._layers[1 : max(self._depths)]:
            batch.inputs[1][:] = layer
            batch.run(self._length)
            total += batch.outputs[0]
        batch.inputs[1][:] = own
        return total[first:]


@lru_cache
def _terms_function(model: str) -> ca.Function:
    """(pose, row) -> (Hessian and gradient, squared error in sigmas)."""
    pose = ca.SX.sym("pose", 3)
    row, field = ROW.symbols("row")
    map_T_sensor = composed(pose, field["link"])

    fix_error = ca.vertcat(
        map_T_sensor[:2] - field["place"], wrapped(map_T_sensor[2] - field["heading"])
    )
    precision = field["precision"]
    terms, squared = _robust_terms(fix_error, precision[[0, 0, 1]], pose)

    error, by_sensor, _ = SENSORS[model].linearized(map_T_sensor, field["values"], field["place"])
    slope = by_sensor**2
    variance = (
        field["anchor_var"][: error.numel()]
        + ca.sum2(slope[:, :2]) * (field["link_var"][0] + field["anchor_var"][2])
        + slope[:, 2] * field["link_var"][1]
    )
    anchor_terms, anchor_squared = _robust_terms(error, 1 / variance, pose)

    is_anchor = field["is_anchor"]
    either = conditional(
        "anchor_terms", [pose, row], [anchor_terms, anchor_squared], [terms, squared]
    )
    return ca.Function("absolute_terms", [pose, row], either(is_anchor, pose, row))


def _robust_terms(error: Expr, precision: Expr, pose: Expr) -> tuple[Expr, Expr]:
    squared = ca.dot(precision, error**2)
    jacobian = ca.jacobian(error, pose)
    weighted = jacobian.T @ ca.diag(huber_weight(squared, _HUBER_SIGMAS) * precision)
    return ca.vertcat(upper(weighted @ jacobian), weighted @ error), squared
