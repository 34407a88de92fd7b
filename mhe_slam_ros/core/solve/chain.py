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
from mhe_slam_ros.core.kernels.symbolic import Expr, Layout, inverse, symmetric, upper
from mhe_slam_ros.core.models.losses import huber_weight
from mhe_slam_ros.core.models.residuals import drift_covariance, odometry_error
from mhe_slam_ros.core.schemes.base import UPPER, Poses, Relocation
from mhe_slam_ros.core.solve.gauss_newton import SolveError, Step, minimise
from mhe_slam_ros.core.solve.pose_terms import PoseTerms
from mhe_slam_ros.core.window.readings import Sightings, Window

Steer = Callable[[Sightings, tuple[float, ...]], Array]
_TICK = Layout(state=9, step=5, steering=9)
_NOTHING = (0.0,) * 9


class Chain:
    """The window is always full: before the first tick, the robot stands still at its start."""

    def __init__(self, config: Config, counts: dict[str, int], steer: Steer | None = None) -> None:
        """`steer` gives what sightings say of a state: an information matrix and vector."""
        self._counts, self._steer = counts, steer
        length = config.horizon + 1
        self._batch = Batch(Kernel(_step_function(length, steer is not None), config.compile), 1)
        self._arrival = self._batch.inputs[0][0]
        # One table, so that one move slides it all.
        table = self._batch.inputs[1].reshape(length, -1)
        self._rows = Rows(table)
        self._states, self._steps, self._steering = (table[:, _TICK[name]] for name in _TICK.sizes)
        self._poses, self._terms = table[:, :3], self._batch.inputs[2].reshape(length, -1)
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

    def solve(self, window: Window, relocation: Relocation | None, steers: bool = False) -> Poses:
        self._slide(window)
        if relocation is not None:
            self._relocate(relocation)
        number = window.ticks[-1].number
        if steers and self._steer:
            for sightings in window.sightings:
                place = sightings.tick - number - 1
                self._steering[place] += self._steer(sightings, self._rows.get(place)[:9])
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
        rows, ticks = self._rows, window.ticks
        self._arrival[:] = self._next_arrival
        rows.slide()
        for place in range(window.changed - len(ticks), -1):
            step = ticks[place].step
            self._steps[place] = step[:3] + step[5:]
        last, step = rows.get(-1), ticks[-1].step
        rows.put(-1, *compose(last, step), *last[3:9], *step[:3], *step[5:], *_NOTHING)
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
def _step_function(length: int, steers: bool) -> ca.Function:
    """(arrival, a `_TICK` for each, terms) -> (states, next arrival, newest state, step size)."""
    arrival, terms = ca.MX.sym("arrival", 9), ca.MX.sym("terms", 9, length)
    table = ca.MX.sym("table", _TICK.size, length)
    states, steps, steering = (table[_TICK[name], :] for name in _TICK.sizes)

    chain = (arrival, ca.horzcat(arrival[:3], states[:3, :-1]), states[:3, :], steps)
    forward = _forward().mapaccum(length, {"base": -1})
    filtered, predicted, gains = forward(*chain, terms)
    backward = _backward().mapaccum(length - 1, {"base": -1})
    smoothed = backward(filtered[:, -1], filtered[:, -2::-1], predicted[:, :0:-1], gains[:, :0:-1])
    solved, steered = ca.horzcat(smoothed[:, ::-1], filtered[:, -1]), filtered[:, -1]
    if steers:
        steered = forward(*chain, terms + _as_terms().map(length)(steering, states[:3, :]))[0][
            :, -1
        ]

    # In sigmas of the result, squared; NaN or inf if anything went wrong.
    size = ca.mmax((solved[:3, :] - states[:3, :]) ** 2 / solved[[3, 6, 8], :])
    size += _nan_unless_sound(ca.horzcat(solved, steered))
    inputs = [arrival, table, terms]
    return ca.Function("chain_step", inputs, [solved, filtered[:, 0], steered, size])


def _nan_unless_sound(states: Expr) -> Expr:
    """Zero if every number is finite and every variance positive."""
    total = ca.sum1(ca.vec(states)) + ca.sqrt(ca.mmin(states[[3, 6, 8], :]))
    return ca.if_else(ca.fabs(total) < ca.inf, 0, ca.DM.nan())


def _as_terms() -> ca.Function:
    """An information matrix and vector, as a Hessian and a gradient at `pose`."""
    steering, pose = ca.SX.sym("steering", 9), ca.SX.sym("pose", 3)
    terms = ca.vertcat(steering[:6], symmetric(steering[:6]) @ pose - steering[6:])
    return ca.Function("as_terms", [steering, pose], [terms])


def _forward() -> ca.Function:
    """One tick of the forward pass, linearised at `earlier` and `pose`."""
    before, terms = ca.SX.sym("before", 9), ca.SX.sym("terms", 9)
    earlier, pose, step = ca.SX.sym("earlier", 3), ca.SX.sym("pose", 3), ca.SX.sym("step", 5)

    # Odometry is linearised where it has no error. Its Jacobian by the later pose is a rotation.
    error, drift = odometry_error(earlier, pose, step), drift_covariance(step[3:])
    moved = ca.vertcat(*compose(earlier, step, ca))
    motion = ca.substitute(-ca.jacobian(error, pose).T @ ca.jacobian(error, earlier), pose, moved)
    slip = ca.sum1(error**2 / (ca.diag(drift) + 1e-12))
    carried = motion @ symmetric(before[3:])
    prior = carried @ motion.T + drift / huber_weight(slip, ca.fmax)
    expected = moved + motion @ (before[:3] - earlier)

    precision, hessian = inverse(symmetric(upper(prior))), symmetric(terms[:6])
    gradient = terms[6:] + hessian @ (expected - pose)
    covariance = inverse(precision + hessian)
    outputs = [
        ca.vertcat(expected - covariance @ gradient, upper(covariance)),
        ca.vertcat(expected, upper(prior)),
        ca.vec(carried.T @ precision),
    ]
    inputs = [before, earlier, pose, step, terms]
    return ca.Function("forward", inputs, outputs, {"cse": True})


def _backward() -> ca.Function:
    """One tick of the backward pass: what the later ticks add to it."""
    later, filtered = ca.SX.sym("later", 9), ca.SX.sym("filtered", 9)
    predicted, gain = ca.SX.sym("predicted", 9), ca.SX.sym("gain", 9)
    matrix, news = ca.reshape(gain, 3, 3), later - predicted
    change = ca.vertcat(matrix @ news[:3], upper(matrix @ symmetric(news[3:]) @ matrix.T))
    return ca.Function("backward", [later, filtered, predicted, gain], [filtered + change])
