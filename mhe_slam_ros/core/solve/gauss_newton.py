"""Gauss-Newton. A problem brings its terms and its linear algebra, and this the iteration."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Value
from mhe_slam_ros.core.kernels.symbolic import Expr, inverse
from mhe_slam_ros.core.models.factors import Linearised


class SolveError(np.linalg.LinAlgError):
    """A problem gave no usable solution."""


class Step(NamedTuple):
    size: Value  # in the tolerance's unit; an array where many problems are solved side by side
    gain: float  # the fall in cost that the linearisation promises


class LeastSquares(Protocol):
    def linearise(self) -> Step:
        """Work out the Gauss-Newton step from the present state."""

    def move(self, share: Value) -> None:
        """Take that share of the step."""


def minimise(
    problem: LeastSquares, tolerance: float, iterations: int = CONSTANTS.iterations
) -> Step:
    """Step until the steps are below `tolerance`, and return the last.

    A step that promises more than the one before has overshot, so it is shortened. Of problems
    side by side, one that has converged moves no further, and none depends on another.
    """
    share: Value = 1.0
    step = problem.linearise()
    for _ in range(iterations - 1):
        problem.move(share)
        is_open = (step.size >= tolerance) & (share > 0)
        if not (is_open.any() if isinstance(is_open, np.ndarray) else is_open):
            return step
        before, step = step, problem.linearise()
        share = is_open * share * (0.5 if step.gain > before.gain else 1 + (share < 1))
    problem.move(share)
    return step


def unrolled(
    linearise: Callable[[Expr], tuple[Expr, Expr]],
    start: Expr,
    prior: tuple[Expr, Expr],
    iterations: int,
) -> tuple[Expr, Expr]:
    """A fixed number of full steps, inside a kernel. Returns the state and its covariance.

    `linearise` gives the Hessian and the gradient. `prior` is an information matrix and a mean.
    """
    (information, mean), state = prior, start
    for _ in range(iterations):
        hessian, gradient = linearise(state)
        covariance = inverse(hessian + information + 1e-12 * ca.DM.eye(state.numel()))
        state = state - covariance @ (gradient + information @ (state - mean))
    return state, covariance


def iterated(
    linearise: ca.Function, start: Expr, data: Sequence[Expr], tolerance: float, iterations: int
) -> Expr:
    """Full steps inside a kernel, until one is below `tolerance`.

    `linearise` takes the state and the `data`, and gives the step and its size.
    """
    state, *given = inputs = linearise.mx_in()
    step, size = linearise(state, *given)
    branches = (
        ca.Function("iteration", inputs, [state + step, size >= tolerance]),
        ca.Function("no_iteration", inputs, [state, 0]),
    )
    iteration, is_open = ca.Function.if_else("maybe_iteration", *branches), 1
    for _ in range(iterations):
        start, is_open = iteration(is_open, start, *data)
    return start


class Terms(NamedTuple):
    """Weighted residuals of one kind."""

    columns: Indices  # n x k: the unknowns that each depends on, the first k of its Jacobian's
    residuals: Linearised
    weights: Array  # n x 1, or n x parts

    def blocks(self) -> tuple[Array, Array]:
        """Each residual's share of the Hessian, n x k x k, and of the gradient, n x k."""
        errors, jacobians = self.residuals
        jacobians = jacobians[:, :, : self.columns.shape[1]]
        weighted = (jacobians * self.weights[:, :, None]).transpose(0, 2, 1)
        return weighted @ jacobians, (weighted @ errors[:, :, None])[:, :, 0]


class NormalEquations:
    """Dense. Half the cost is about gradient·δ + δ·hessian·δ / 2."""

    def __init__(self, size: int, terms: Iterable[Terms] = ()) -> None:
        self.hessian, self.gradient = np.zeros((size, size)), np.zeros(size)
        for each in terms:
            self.add(each)

    def add(self, terms: Terms) -> None:
        if len(terms.columns):
            self.add_blocks(terms.columns, *terms.blocks())

    def add_blocks(self, columns: Indices, hessians: Array, gradients: Array) -> None:
        size = len(self.gradient)
        cells = columns[:, :, None] * size + columns[:, None, :]
        self.hessian += np.bincount(cells.ravel(), hessians.ravel(), size**2).reshape(size, size)
        self.gradient += np.bincount(columns.ravel(), gradients.ravel(), size)
