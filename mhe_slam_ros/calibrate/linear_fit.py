"""One linearised fit, and what it says about the weights and the corrections.

A fit absorbs part of each error, so a residual is smaller than the error behind it. Random errors,
the probes, are sent through the same fit to measure how much is absorbed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import NUDGE, PROBES, STEEPEST
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.models.losses import huber_weight
from mhe_slam_ros.core.solve.gauss_newton import Terms


class Residuals(NamedTuple):
    """Of one source of error."""

    sizes: Array  # in the sigmas of their rows
    trust: Array
    freedoms: Array  # how many components' worth of error is left in each, give or take
    redundancy: float  # the same as a share

    @property
    def freedom(self) -> float:
        return float(self.freedoms.sum())


class LinearFit:
    """Its right-hand sides: the errors, their derivative by each free correction, and the probes.

    `information` and `gradient` are those of the free corrections, with all else eliminated.
    """

    def __init__(
        self, problem: Problem, state: State, free: Sequence[str], sigmas: Mapping[str, Array]
    ) -> None:
        """`sigmas` has one for each term."""
        self._problem, self._state, self._free = problem, state, free
        self._terms = terms = _weighted(problem.terms(state), sigmas)
        self._sigmas, units = sigmas, np.eye(len(free))
        self._ends = np.cumsum([each.residuals.errors.size for each in terms.values()])[:-1]
        weights = self._by_row(each.weights[:, 0] for each in terms.values())
        errors, jacobian = _errors(terms), self._jacobian(terms)
        nudged = (problem.terms(self._after(NUDGE * unit, 0 * problem.damping)) for unit in units)
        by_corrections = [
            ((_errors(each) - errors) / NUDGE).clip(-STEEPEST, STEEPEST) for each in nudged
        ]
        # The same signs each time, so that the sigmas settle.
        probes = 2.0 * np.random.default_rng(0).integers(0, 2, (len(errors), PROBES)) - 1.0
        probes *= self._by_row(sigmas[name] for name in terms)[:, None]
        targets = np.column_stack([errors, *by_corrections, probes])

        weighted = jacobian.T.tocsr()
        weighted.data *= weights[weighted.indices]
        solution = solve(weighted @ jacobian, weighted @ targets, problem.damping, problem.segments)
        absorbed = jacobian @ solution
        left_over = targets - absorbed
        self._steps, self._left_over = -solution[:, :-PROBES], left_over[:, :-PROBES]
        self._responses = solution[:, -PROBES:]
        self._freedoms = weights * (probes * left_over[:, -PROBES:]).mean(axis=1)

        halves = weights * self._by_row(map(problem.halves, terms.values()))
        moments = (halves[:, None] * self._left_over.T) @ self._left_over
        self._informations, self._gradients = moments[:, 1:, 1:], moments[:, 1:, 0]
        # The derivative of ½ log det(JᵀWJ) makes the cost a marginal likelihood. Without it, a
        # lever arm or a scale is favoured just because it lets the fit absorb noise.
        response, absorbed = solution[:, -PROBES:], absorbed[:, -PROBES:]
        for index, unit in enumerate(units):
            moved = problem.terms(self._after(NUDGE * unit, NUDGE * self._steps[:, 1 + index]))
            derivative = (self._jacobian(moved) @ response - absorbed) / NUDGE
            self._gradients[:, index] += halves @ (absorbed * derivative).mean(axis=1)

        # The damping keeps a correction that nothing determines where it is.
        self._damping = units / constants.LONGEST_STEP**2
        self.information = self._informations.sum(axis=0) + self._damping
        self.gradient = self._gradients.sum(axis=0)
        change = -np.linalg.solve(self.information, self.gradient)
        self._mix = np.array([1.0, *change.clip(-constants.LONGEST_STEP, constants.LONGEST_STEP)])

    def held_out_gain(self, name: str) -> float:
        """How far a correction fitted on one half lowers χ² in the other; the worse way round."""
        values = np.array([getattr(self._state.corrections, each) for each in self._free])
        at_zero = self._gradients - self._informations @ values

        def cost(fitted: int, kept: list[int]) -> float:
            system = np.ix_(kept, kept)
            best = -np.linalg.solve(
                (self._informations[fitted] + self._damping)[system], at_zero[fitted, kept]
            )
            return float(
                best
                @ (self._informations[1 - fitted][system] @ best + 2 * at_zero[1 - fitted, kept])
            )

        every = list(range(len(values)))
        others = [index for index in every if self._free[index] != name]
        return min(cost(half, others) - cost(half, every) for half in (0, 1))

    def moved(self, share: float) -> State:
        """After that share of the step."""
        step = self._problem.trusted(self._state, self._steps @ self._mix)
        return self._after(share * self._mix[1:], share * step)

    def draws(self) -> list[State]:
        """States that the measurements allow as well: the fit, with errors as large as its own."""
        return [self._after(np.zeros(len(self._free)), step) for step in self._responses.T]

    def residuals(self) -> dict[str, Residuals]:
        """What the whole step leaves."""
        found = {}
        left_over = np.split(self._left_over @ self._mix, self._ends)
        freedoms = np.split(self._freedoms, self._ends)
        for (name, terms), rest, own in zip(self._terms.items(), left_over, freedoms, strict=True):
            rest, trust = rest.reshape(len(terms.weights), -1), terms.weights[:, 0]
            sigmas = self._sigmas[name]
            trust, own = trust * sigmas**2, own.reshape(rest.shape).sum(axis=1)
            share = float(np.clip(own.sum() / max(trust.sum() * rest.shape[1], 1.0), 1e-6, 1.0))
            found[name] = Residuals(np.linalg.norm(rest, axis=1) / sigmas, trust, own, share)
        return found

    def _after(self, changes: Array, step: Array) -> State:
        poses, landmarks, corrections = self._state
        return State(
            poses + step[: poses.size].reshape(-1, 3),
            landmarks + step[poses.size :].reshape(-1, 2),
            corrections.plus(dict(zip(self._free, changes.tolist(), strict=True))),
        )

    def _by_row(self, by_term: Iterable[Array]) -> Array:
        """Each term's value for each of its components."""
        parts = (each.residuals.errors.shape[1] for each in self._terms.values())
        return np.hstack(
            [a.repeat(count, axis=-1) for a, count in zip(by_term, parts, strict=True)]
        )

    def _jacobian(self, terms: Mapping[str, Terms]) -> sparse.csr_matrix:
        values, columns, widths = [], [], [np.zeros(1, np.intp)]
        for at, (errors, jacobians), _ in terms.values():
            values.append(jacobians.ravel())
            columns.append(at.repeat(errors.shape[1], axis=0).ravel())
            widths.append(np.full(errors.size, at.shape[1]))
        ends = np.concatenate(widths).cumsum()
        shape = (len(ends) - 1, len(self._problem.damping))
        return sparse.csr_matrix((np.concatenate(values), np.concatenate(columns), ends), shape)


def solve(hessian: sparse.csr_matrix, sides: Array, damping: Array, segments: Indices) -> Array:
    """In each segment the poses form a banded system, and the landmarks its Schur complement."""
    solution, size = np.empty_like(sides), 3 * segments[-1, 0]
    band = np.array([np.pad(hessian.diagonal(row), (0, row))[:size] for row in range(6)])
    band[0] += damping[:size]
    for (tick, landmark), (next_tick, next_landmark) in pairwise(segments):
        poses = slice(3 * tick, 3 * next_tick)
        landmarks = slice(size + 2 * landmark, size + 2 * next_landmark)
        rows = hessian[landmarks]
        coupling = rows[:, poses].toarray()
        # The tiny term keeps a response that dies away from reaching the slow, subnormal floats.
        both = np.vstack([coupling + 1e-100, sides[poses].T]).T
        alone = linalg.solveh_banded(band[:, poses], both, lower=True, check_finite=False)
        reduced, count = coupling @ alone, len(coupling)
        schur = rows[:, landmarks].toarray() + np.diag(damping[landmarks]) - reduced[:, :count]
        solution[landmarks] = np.linalg.solve(schur, sides[landmarks] - reduced[:, count:])
        solution[poses] = alone[:, count:] - alone[:, :count] @ solution[landmarks]
    return solution


def _errors(terms: Mapping[str, Terms]) -> Array:
    return np.concatenate([each.residuals.errors.ravel() for each in terms.values()])


def _trust(squared: Array) -> Array:
    """1 for inliers, falling fast beyond: Huber's weight, widened and to the fourth power."""
    widening = constants.INLIER_SIGMAS / CONSTANTS.robust_sigmas
    return np.square(np.square(huber_weight(squared / widening**2, np.maximum)))


def _weighted(terms: Mapping[str, Terms], sigmas: Mapping[str, Array]) -> dict[str, Terms]:
    """A sighting stands or falls as a whole."""
    trust = {
        name: _trust(each.residuals.squared / sigmas[name] ** 2) for name, each in terms.items()
    }
    parts = [name for name in terms if name.startswith("landmarks.")]
    trust |= {name: np.min([trust[part] for part in parts], axis=0) for name in parts}
    return {
        name: each._replace(weights=(trust[name] / sigmas[name] ** 2)[:, None])
        for name, each in terms.items()
    }
