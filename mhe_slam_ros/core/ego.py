"""The ego MHE: Gauss-Newton over the poses of the window.

    min  |x₋₁ - x̄|²_P⁻¹ + Σ ρ(|x_k - x_{k-1} ⊕ step_k|²_Q⁻¹) + Σ ρ(|fixes and anchors|²)

The normal equations are block-tridiagonal. One pass forwards and one backwards solve them, and
give the covariance of every pose and the next arrival cost on the way.
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from mhe_slam_ros.core.absolute import AbsoluteTerms
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import aligning, compose
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.rows import Rows
from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    composed,
    huber_weight,
    inverse,
    symmetric,
    upper,
)
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.scheme import Ego, Relocation
from mhe_slam_ros.core.window import Window

_FRAME_VARIANCE = 1e-10  # of the first pose, while it defines the map frame
_HUBER_SIGMAS = 3.0
_MAX_ITERATIONS = 10
# A step smaller than this, in sigmas, leaves nothing that the next tick's step would not mend.
_SMALL_STEP = 4.0
# Some of what located the pose is still in the window. Loosening avoids counting it twice.
_RELOCATION_LOOSENESS = 10.0


class EgoEstimator:
    """The window is always full: before the first tick, the robot stands still at its start."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        length = config.horizon + 1
        self._batch = Batch(Kernel(_step_function(length), config.compile), 1)
        self._arrival = self._batch.inputs[0][0]
        self._states, self._steps, self._terms = (
            buffer.reshape(length, -1) for buffer in self._batch.inputs[1:]
        )
        self._poses = self._states[:, :3]
        self._state_rows, self._step_rows = Rows(self._states), Rows(self._steps)
        self._solved = self._batch.outputs[0].reshape(length, -1)
        self._solved_arrival, self._step_size = (out[0] for out in self._batch.outputs[1:])
        self._next_arrival = np.zeros(9)
        self._absolute = AbsoluteTerms(config, length)

    def restart(self, pose: Pose) -> None:
        tiny = _FRAME_VARIANCE
        self._states[:] = self._next_arrival[:] = (*pose, tiny, 0.0, 0.0, tiny, 0.0, tiny)
        self._steps[:] = 0.0
        self._absolute.clear()

    def solve(self, window: Window, relocation: Relocation | None) -> Ego:
        self._slide(window)
        if relocation is not None:
            self._relocate(relocation)
        for _ in range(_MAX_ITERATIONS):
            self._terms[:] = self._absolute.linearize(self._poses)
            self._batch.run()
            step_size = self._step_size.item()
            if not step_size < np.inf:
                self._recover()
                break
            self._states[:] = self._solved
            self._next_arrival[:] = self._solved_arrival
            if step_size < _SMALL_STEP**2:
                break
        return Ego(self._states[-len(window.nodes) :])

    def _slide(self, window: Window) -> None:
        states, steps, nodes = self._state_rows, self._step_rows, window.nodes
        self._arrival[:] = self._next_arrival
        states.slide()
        steps.slide()
        for place in range(window.changed - len(nodes), 0):
            x, y, theta, _, _, var_xy, var_theta = nodes[place].step
            steps.put(place, x, y, theta, var_xy, var_theta)
        last = states.get(-1)
        states.put(-1, *compose((last[0], last[1], last[2]), (x, y, theta)), *last[3:])
        self._absolute.sync(window)

    def _relocate(self, relocation: Relocation) -> None:
        """Lay the window out by odometry alone, so that it ends at the new pose."""
        pose = relocation.pose
        for place in reversed(range(len(self._poses))):
            self._poses[place] = pose
            pose = aligning(pose, self._steps[place, :3].tolist())
        self._restart_arrival(pose, _RELOCATION_LOOSENESS * relocation.covariance)

    def _recover(self) -> None:
        """Keep the last estimate, moved on by odometry, and let the arrival cost follow it."""
        self._counts["failed_solves"] += 1
        var_xy, var_theta = self._steps[-1, 3:]
        self._states[-1, 3:] += (var_xy, 0.0, 0.0, var_xy, 0.0, var_theta)
        self._next_arrival[:] = self._states[0]

    def _restart_arrival(self, pose: Pose, covariance: Array) -> None:
        self._arrival[:] = (*pose, *covariance[np.triu_indices(3)])


@lru_cache
def _step_function(length: int) -> ca.Function:
    """(arrival, states, steps, terms) -> (states, next arrival, size of the step)."""
    arrival = ca.MX.sym("arrival", 9)
    states = ca.MX.sym("states", 9, length)
    steps = ca.MX.sym("steps", 5, length)
    terms = ca.MX.sym("terms", 9, length)

    earlier = ca.horzcat(arrival[:3], states[:3, :-1])
    forward = _forward().mapaccum(length, {"base": -1})
    filtered, predicted, gains = forward(arrival, earlier, states[:3, :], steps, terms)
    backward = _backward().mapaccum(length - 1, {"base": -1})
    smoothed = backward(filtered[:, -1], filtered[:, -2::-1], predicted[:, :0:-1], gains[:, :0:-1])
    solved = ca.horzcat(smoothed[:, ::-1], filtered[:, -1])

    # In sigmas of the result, squared; NaN or inf if anything went wrong.
    size = ca.mmax((solved[:3, :] - states[:3, :]) ** 2 / solved[[3, 6, 8], :])
    size += _nan_unless_sound(solved)
    inputs = [arrival, states, steps, terms]
    return ca.Function("ego_step", inputs, [solved, filtered[:, 0], size])


def _nan_unless_sound(states: Expr) -> Expr:
    """Zero if every number is finite and every variance positive."""
    total = ca.sum1(ca.vec(states)) + ca.sqrt(ca.mmin(states[[3, 6, 8], :]))
    return ca.if_else(ca.fabs(total) < ca.inf, 0, ca.DM.nan())


def _forward() -> ca.Function:
    """One node of the forward pass, linearised at `earlier` and `pose`."""
    before = ca.SX.sym("before", 9)
    earlier, pose = ca.SX.sym("earlier", 3), ca.SX.sym("pose", 3)
    step, terms = ca.SX.sym("step", 5), ca.SX.sym("terms", 9)

    moved = composed(earlier, step)
    motion = ca.jacobian(moved, earlier)
    drift = step[[3, 3, 4]]
    slip = ca.sum1((pose - moved) ** 2 / (drift + 1e-12))
    carried = motion @ symmetric(before[3:])
    prior = carried @ motion.T + ca.diag(drift / huber_weight(slip, _HUBER_SIGMAS))
    expected = moved + motion @ (before[:3] - earlier)

    precision, hessian = inverse(symmetric(upper(prior))), symmetric(terms[:6])
    covariance = inverse(precision + hessian)
    mean = expected - covariance @ (terms[6:] + hessian @ (expected - pose))
    outputs = [
        ca.vertcat(mean, upper(covariance)),
        ca.vertcat(expected, upper(prior)),
        ca.vec(carried.T @ precision),
    ]
    return ca.Function("forward", [before, earlier, pose, step, terms], outputs)


def _backward() -> ca.Function:
    """One node of the backward pass: what the later nodes add to it."""
    later, filtered = ca.SX.sym("later", 9), ca.SX.sym("filtered", 9)
    predicted, gain = ca.SX.sym("predicted", 9), ca.SX.sym("gain", 9)
    matrix, news = ca.reshape(gain, 3, 3), later - predicted
    change = ca.vertcat(matrix @ news[:3], upper(matrix @ symmetric(news[3:]) @ matrix.T))
    return ca.Function("backward", [later, filtered, predicted, gain], [filtered + change])
