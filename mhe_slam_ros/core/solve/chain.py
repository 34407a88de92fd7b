"""The ego MHE: the poses of the window, as a chain.

    min  |x₋₁ - x̄|²_P⁻¹ + Σ ρ(|odometry error|²_Q⁻¹) + Σ ρ(|fixes and anchors|²)

The normal equations are block-tridiagonal. One pass forwards and one backwards solve them, and
give the covariance of every pose and the next arrival cost on the way.

A second pass forwards adds the sightings of mapped landmarks, for the published pose alone. The
map is made from the poses without them, so no sighting counts twice.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import inf

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Pose, Value, aligning, compose
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.rows import Rows
from mhe_slam_ros.core.kernels.symbolic import Expr, inverse, symmetric, upper
from mhe_slam_ros.core.models.losses import huber_weight
from mhe_slam_ros.core.models.residuals import drift_covariance, odometry_error
from mhe_slam_ros.core.schemes.base import UPPER, Poses, Relocation
from mhe_slam_ros.core.solve.gauss_newton import SolveError, Step, minimise
from mhe_slam_ros.core.solve.pose_terms import PoseTerms
from mhe_slam_ros.core.window.readings import Sightings, Window

Steer = Callable[[Sightings, tuple[float, ...]], Array]


class Chain:
    """The window is always full: before the first tick, the robot stands still at its start."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        length = config.horizon + 1
        self._batch = Batch(Kernel(_step_function(length), config.compile), 1)
        self._arrival = self._batch.inputs[0][0]
        self._states, self._steps, self._terms, self._steering = (
            buffer.reshape(length, -1) for buffer in self._batch.inputs[1:]
        )
        self._poses = self._states[:, :3]
        self._rows = [Rows(array) for array in (self._states, self._steps, self._steering)]
        self._solved = self._batch.outputs[0].reshape(length, -1)
        self._solved_arrival, self._steered, self._size = (
            out[0] for out in self._batch.outputs[1:]
        )
        self._next_arrival = np.zeros(9)
        self._absolutes = PoseTerms(config)

    def restart(self, pose: Pose) -> None:
        covariance = CONSTANTS.frame_variance * np.eye(3)
        self._states[:] = self._next_arrival[:] = (*pose, *covariance[UPPER])
        self._steps[:] = self._steering[:] = 0.0
        self._absolutes.clear()

    def solve(
        self, window: Window, relocation: Relocation | None, steer: Steer | None = None
    ) -> Poses:
        """`steer` gives what sightings say of a state: an information matrix and vector."""
        self._slide(window)
        if relocation is not None:
            self._relocate(relocation)
        number = window.ticks[-1].number
        for sightings in window.sightings if steer else ():
            place = sightings.tick - number - 1
            self._steering[place] += steer(sightings, self._rows[0].get(place))  # type: ignore[misc]
        try:
            # What a step of a few sigmas leaves over, the next tick's step mends.
            minimise(self, CONSTANTS.surprise_sigmas**2)
            newest = self._steered
        except SolveError:
            newest = self._recover()
        return Poses(self._states[-len(window.ticks) :], number, newest)

    def linearise(self) -> Step:
        self._terms[:] = self._absolutes.linearise(self._poses)
        self._batch.run()
        size = self._size.item()
        if not size < inf:
            raise SolveError("the chain's step is not finite")
        return Step(size, 0.0)  # its losses are convex, so no step is shortened

    def move(self, share: Value) -> None:
        self._states[:] = self._solved
        self._next_arrival[:] = self._solved_arrival

    def _slide(self, window: Window) -> None:
        (states, steps, steering), ticks = self._rows, window.ticks
        self._arrival[:] = self._next_arrival
        states.slide()
        steps.slide()
        steering.slide()
        self._steering[-1] = 0.0
        for place in range(window.changed - len(ticks), 0):
            x, y, theta, _, _, var_xy, var_theta = ticks[place].step
            steps.put(place, x, y, theta, var_xy, var_theta)
        last = states.get(-1)
        states.put(-1, *compose(last, (x, y, theta)), *last[3:])
        self._absolutes.follow(window)

    def _relocate(self, relocation: Relocation) -> None:
        """Lay the window out by odometry alone, so that it ends at the new pose."""
        pose = relocation.pose
        for place in reversed(range(len(self._poses))):
            self._poses[place] = pose
            pose = aligning(pose, self._steps[place, :3].tolist())
        self._arrival[:] = (*pose, *(CONSTANTS.looseness * relocation.covariance)[UPPER])
        self._steering[:] = 0.0

    def _recover(self) -> Array:
        """Keep the last estimate, moved on by odometry, and let the arrival cost follow it."""
        self._counts["failed_solves"] += 1
        var_xy, var_theta = self._steps[-1, 3:]
        self._states[-1, 3:] += (var_xy, 0.0, 0.0, var_xy, 0.0, var_theta)
        self._next_arrival[:] = self._states[0]
        self._steering[:] = 0.0
        return self._states[-1]


@lru_cache
def _step_function(length: int) -> ca.Function:
    """(arrival, states, steps, terms, steering) -> (states, next arrival, steered, step size)."""
    arrival, steps = ca.MX.sym("arrival", 9), ca.MX.sym("steps", 5, length)
    states, terms, steering = (
        ca.MX.sym(name, 9, length) for name in ("states", "terms", "steering")
    )

    earlier = ca.horzcat(arrival[:3], states[:3, :-1])
    forward = _forward().mapaccum(length, {"base": -1})
    chain = (arrival, earlier, states[:3, :], steps, terms)
    filtered, predicted, gains = forward(*chain, ca.DM.zeros(9, length))
    backward = _backward().mapaccum(length - 1, {"base": -1})
    smoothed = backward(filtered[:, -1], filtered[:, -2::-1], predicted[:, :0:-1], gains[:, :0:-1])
    solved, steered = (
        ca.horzcat(smoothed[:, ::-1], filtered[:, -1]),
        forward(*chain, steering)[0][:, -1],
    )

    # In sigmas of the result, squared; NaN or inf if anything went wrong.
    size = ca.mmax((solved[:3, :] - states[:3, :]) ** 2 / solved[[3, 6, 8], :])
    size += _nan_unless_sound(ca.horzcat(solved, steered))
    inputs = [arrival, states, steps, terms, steering]
    return ca.Function("chain_step", inputs, [solved, filtered[:, 0], steered, size])


def _nan_unless_sound(states: Expr) -> Expr:
    """Zero if every number is finite and every variance positive."""
    total = ca.sum1(ca.vec(states)) + ca.sqrt(ca.mmin(states[[3, 6, 8], :]))
    return ca.if_else(ca.fabs(total) < ca.inf, 0, ca.DM.nan())


def _forward() -> ca.Function:
    """One tick of the forward pass, linearised at `earlier` and `pose`."""
    before, terms, steering = (ca.SX.sym(name, 9) for name in ("before", "terms", "steering"))
    earlier, pose, step = ca.SX.sym("earlier", 3), ca.SX.sym("pose", 3), ca.SX.sym("step", 5)

    # The error's Jacobian by the later pose is a rotation, so its transpose inverts it.
    error, drift = odometry_error(earlier, pose, step), drift_covariance(step[3:])
    to_map = ca.jacobian(error, pose).T
    motion = -to_map @ ca.jacobian(error, earlier)
    slip = ca.sum1(error**2 / (ca.diag(drift) + 1e-12))
    carried = motion @ symmetric(before[3:])
    prior = carried @ motion.T + drift / huber_weight(slip, ca.fmax)
    expected = pose - to_map @ error + motion @ (before[:3] - earlier)

    precision, hessian = inverse(symmetric(upper(prior))), symmetric(terms[:6])
    by_map = symmetric(steering[:6])
    gradient = terms[6:] + hessian @ (expected - pose) + by_map @ expected - steering[6:]
    covariance = inverse(precision + hessian + by_map)
    outputs = [
        ca.vertcat(expected - covariance @ gradient, upper(covariance)),
        ca.vertcat(expected, upper(prior)),
        ca.vec(carried.T @ precision),
    ]
    inputs = [before, earlier, pose, step, terms, steering]
    return ca.Function("forward", inputs, outputs, {"cse": True})


def _backward() -> ca.Function:
    """One tick of the backward pass: what the later ticks add to it."""
    later, filtered = ca.SX.sym("later", 9), ca.SX.sym("filtered", 9)
    predicted, gain = ca.SX.sym("predicted", 9), ca.SX.sym("gain", 9)
    matrix, news = ca.reshape(gain, 3, 3), later - predicted
    change = ca.vertcat(matrix @ news[:3], upper(matrix @ symmetric(news[3:]) @ matrix.T))
    return ca.Function("backward", [later, filtered, predicted, gain], [filtered + change])
