"""The sightings that the arrival cost has not absorbed, and their residuals."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.symbolic import Layout, composed
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.sensors import SENSORS
from mhe_slam_ros.core.window import Node, Scan

# A sighting further than this from its prediction is rejected. The prediction's own uncertainty
# counts, so the gate opens as the pose drifts.
GATE_SIGMAS = 5.0

READING = Layout(link=3, var_xy=1, var_theta=1, values=2)
SIGHTING = np.dtype(
    [
        ("tick", np.intp),
        ("scan", np.intp),  # its scan's place in the node
        ("row", np.intp),  # its place in the scan
        ("slot", np.intp),
        ("due", np.intp),  # it is absorbed when this tick leaves the window
        ("reading", np.float64, READING.size),
        ("surprise", np.float64),  # squared sigmas from its prediction, when it was last gated
        ("admitted", np.bool_),  # it is a term of the window's cost
        ("counted", np.bool_),  # as rejected
    ],
    align=True,
)
Sightings = NDArray[np.void]
Mask = NDArray[np.bool_]

_SIGHT_MARGIN = 1.25
_BATCH_STEP = 16  # a batch is bound once for each size, so sizes are rounded up
_BATCH_CAPACITY = 256


def sightings_of(node: Node, place: int) -> Sightings:
    scan = node.scans[place]
    rows = np.zeros(len(scan.slots), SIGHTING)
    rows["tick"] = rows["due"] = node.index
    rows["scan"], rows["row"], rows["slot"] = place, np.arange(len(rows)), scan.slots
    rows["reading"][:, READING["values"]] = scan.values
    relink(rows, slice(None), scan)
    return rows


def relink(rows: Sightings, which: Mask | slice, scan: Scan) -> None:
    link = scan.link
    rows["reading"][which, : READING["values"].start] = (*link[:3], link.var_xy, link.var_theta)


class Residuals(NamedTuple):
    """In sigmas. The Jacobian's columns are the pose's three, then the landmark's two."""

    errors: Array  # n x parts
    jacobians: Array  # n x parts x 5

    @property
    def squared(self) -> Array:
        squared: Array = np.einsum("ij,ij->i", self.errors, self.errors)
        return squared


class SightingModel:
    """The sensor's model for many sightings at once."""

    def __init__(self, config: Config) -> None:
        self.sensor = SENSORS[config.landmarks.model]
        self.parts = len(self.sensor.noise)
        self.min_range, self.max_range = config.landmarks.min_range, config.landmarks.max_range
        kernel = Kernel(_residual_function(config.landmarks.model), config.compile)
        self._batch = Batch(kernel, _BATCH_CAPACITY)
        self._batch.inputs[2][:] = self.sensor.sigmas(config)

    def residuals(self, states: Array, readings: Array) -> Residuals:
        """A row of `states` is a pose and a landmark."""
        batch, results = self._batch, np.empty((len(states), 6 * self.parts))
        for first in range(0, len(states), batch.capacity):
            some = slice(first, first + batch.capacity)
            count = len(results[some])
            batch.inputs[0][:count], batch.inputs[1][:count] = states[some], readings[some]
            batch.run(count + -count % _BATCH_STEP)
            results[some] = batch.outputs[0][:count]
        table = results.reshape(-1, self.parts, 6)
        return Residuals(table[:, :, 0], table[:, :, 1:])

    def sigmas_out_of_sight(self, states: Array, readings: Array, covariances: Array) -> Array:
        """How surely each landmark lies beyond the sensor's range; zero if it is within."""
        offsets = states[:, 3:] - composed_poses(states[:, :3], readings)[:, :2]
        distances = np.hypot(*offsets.T)
        slopes = np.column_stack([-offsets, np.zeros(len(states)), offsets]) / distances[:, None]
        variances = np.einsum("ni,nij,nj->n", slopes, covariances, slopes)
        beyond: Array = np.fmax((distances - _SIGHT_MARGIN * self.max_range) / variances**0.5, 0.0)
        return beyond

    def polar(self, readings: Array) -> tuple[Array, Array]:
        """Bearings and ranges in the sensor's frame; zero for what is not measured."""
        pairs = [self.sensor.polar(values) for values in readings[:, READING["values"]].tolist()]
        bearings, ranges = np.array(pairs, dtype=float).T
        return bearings, ranges


def composed_poses(a_T_b: Array, b_T_c: Array) -> Array:
    """Row by row."""
    cos, sin = np.cos(a_T_b[:, 2]), np.sin(a_T_b[:, 2])
    x, y, theta = b_T_c[:, :3].T
    a_T_c: Array = a_T_b + np.column_stack([cos * x - sin * y, sin * x + cos * y, theta])
    return a_T_c


def squared_sigmas(errors: Array, jacobians: Array, covariances: Array) -> Array:
    """How surprising each error is, given the sensor's noise and that of what it depends on."""
    spread = jacobians @ covariances @ jacobians.transpose(0, 2, 1) + np.eye(errors.shape[1])
    squared: Array = (errors * np.linalg.solve(spread, errors[:, :, None])[:, :, 0]).sum(axis=1)
    return squared


@lru_cache
def _residual_function(model: str) -> ca.Function:
    """(pose and landmark, reading, sigmas) -> for each part, the error and its five slopes."""
    state, sensor = ca.SX.sym("state", 5), ca.SX.sym("sensor", 3)
    reading, field = READING.symbols("reading")
    error = SENSORS[model].residual(sensor, field["values"], state[3:])
    sigmas = ca.SX.sym("sigmas", error.numel())

    # The odometry between the sighting's stamp and its tick adds to the sensor's noise.
    slope = ca.jacobian(error, sensor) ** 2
    variance = sigmas**2 + ca.sum2(slope[:, :2]) * field["var_xy"]
    variance += slope[:, 2] * field["var_theta"]
    map_T_sensor = composed(state[:3], field["link"])
    error, variance = ca.substitute([error, variance], [sensor], [map_T_sensor])
    table = ca.diag(1 / ca.sqrt(variance)) @ ca.horzcat(error, ca.jacobian(error, state))
    return ca.Function("coupled_residual", [state, reading, sigmas], [ca.densify(ca.vec(table.T))])
