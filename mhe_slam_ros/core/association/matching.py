"""Matches one set of points to another as a whole, with no point used twice.

The points that were seen share one error, that of the pose. So a pairing costs

    min over δ of  |δ|²_prior⁻¹ + Σ |known - seen - J·δ|²_S⁻¹ + GATE · (points left unmatched)

Points are complex numbers here, and δ is a shift and a turn about the robot.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask

Places = NDArray[np.complex128]
GATE = CONSTANTS.surprise_sigmas**2
_NONE = np.zeros(0, np.intp)


class Points(NamedTuple):
    places: Places
    covariances: Array

    @property
    def variances(self) -> Array:
        """No direction has more."""
        return self.covariances[:, 0, 0] + self.covariances[:, 1, 1]

    def part(self, rows: Indices | Mask) -> Points:
        return Points(self.places[rows], self.covariances[rows])

    def moved(self, shift: complex, turn: float) -> Points:
        """Turned about the origin, then shifted."""
        cos, sin = np.cos(turn), np.sin(turn)
        rotation = np.array([[cos, -sin], [sin, cos]])
        places = shift + complex(cos, sin) * self.places
        return Points(places, rotation @ self.covariances @ rotation.T)


class Matching(NamedTuple):
    partners: Indices  # for each seen point, the known one, or -1
    correction: Array  # δ
    covariance: Array
    is_new: Mask  # for each seen point: no known one that is left over can be it


class _Hypothesis(NamedTuple):
    cost: float
    pairs: Indices
    correction: Array
    covariance: Array


def levers(arms: Places) -> Array:
    """J, for points at `arms` from the robot."""
    jacobians = np.zeros((len(arms), 2, 3))
    jacobians[:, 0, 0] = jacobians[:, 1, 1] = 1.0
    jacobians[:, 0, 2], jacobians[:, 1, 2] = -arms.imag, arms.real
    return jacobians


def swept(jacobians: Array, covariance: Array) -> Array:
    """What an uncertain δ adds to the covariance of each point."""
    return jacobians @ covariance @ jacobians.transpose(0, 2, 1)


def follow(seen: Points, known: Points, robot: complex, prior: Array) -> Matching:
    """Between two scans the prior is good, so a pairing that suits most points has no rival."""
    pairs = _Pairs(seen, known, robot, prior, None)
    tried = []
    for hypothesis in pairs.hypotheses():
        tried.append(hypothesis)
        if len(hypothesis.pairs) >= CONSTANTS.majority * len(seen.places):
            break
    best = min(tried, key=lambda each: each.cost)
    partners = pairs.partners(best)
    return Matching(partners, best.correction, best.covariance, partners < 0)


def match(
    seen: Points, known: Points, robot: complex, prior: Array, usual: Indices | None = None
) -> Matching:
    """`usual` has the partners of last time, which win a close call.

    A point stays unmatched, and is not new, if a pairing about as good puts the robot elsewhere.
    """
    pairs = _Pairs(seen, known, robot, prior, usual)
    best, *rivals = sorted(pairs.hypotheses(), key=lambda each: each.cost)
    partners, is_new = pairs.partners(best), pairs.are_new(best)
    for rival in rivals:
        apart = rival.correction - best.correction
        is_close_call = len(rival.pairs) and rival.cost < best.cost + CONSTANTS.match_margin
        if (
            is_close_call
            and apart @ np.linalg.solve(best.covariance + rival.covariance, apart) > GATE
        ):
            differs = pairs.partners(rival) != partners
            partners[differs], is_new[differs] = -1, False
    return Matching(partners, best.correction, best.covariance, is_new)


class _Pairs:
    """Every pair that the prior allows. Others are never looked at again."""

    def __init__(
        self, seen: Points, known: Points, robot: complex, prior: Array, usual: Indices | None
    ) -> None:
        self._counts, self._prior = (len(seen.places), len(known.places)), prior
        self._information = np.linalg.inv(prior)
        self._levers = levers(seen.places - robot)
        wide = Points(seen.places, seen.covariances + swept(self._levers, prior))
        offsets = known.places - seen.places[:, None]
        reach = CONSTANTS.gate_sigmas**2 * (wide.variances[:, None] + known.variances)
        self._seen, self._known = (offsets.real**2 + offsets.imag**2 < reach).nonzero()
        self._offsets = offsets[self._seen, self._known, None].view(float)
        self._noise = seen.covariances[self._seen] + known.covariances[self._known]
        self._jacobians = self._levers[self._seen]
        self._bonus = np.zeros(len(self._seen))
        if usual is not None:
            self._bonus[usual[self._seen] == self._known] = CONSTANTS.match_margin
        self._possible = np.flatnonzero(self._squared(np.zeros(3), prior) < GATE)

    def hypotheses(self) -> Iterator[_Hypothesis]:
        yield (first := self._grown(_NONE))
        if not self._is_plain(first):
            yield self._fit(_NONE)
            yield from map(self._grown, self._seeds())

    def _is_plain(self, first: _Hypothesis) -> bool:
        """Whether no other pairing can compete: this takes every pair, or the pose is no issue."""
        if len(first.pairs) == len(self._possible):
            return True
        by_pose = swept(self._jacobians, self._prior)
        return bool((by_pose.trace(0, 1, 2) < self._noise.trace(0, 1, 2)).all())

    def _seeds(self) -> list[Indices]:
        """Single pairs, first those of the points that have fewest."""
        seen = self._seen[self._possible]
        order = np.lexsort((seen, np.bincount(seen)[seen]))
        return list(self._possible[order[: CONSTANTS.match_seeds], None])

    def _grown(self, seed: Indices) -> _Hypothesis:
        """The pairing that follows from taking `seed` for granted."""
        found = self._fit(seed)
        for _ in range(CONSTANTS.match_rounds):
            pairs = self._assigned(self._squared(found.correction, found.covariance))
            if np.array_equal(pairs, found.pairs):
                break
            found = self._fit(pairs)
            if len(found.pairs) == len(self._possible):
                break
        return found

    def partners(self, hypothesis: _Hypothesis) -> Indices:
        partners = np.full(self._counts[0], -1)
        partners[self._seen[hypothesis.pairs]] = self._known[hypothesis.pairs]
        return partners

    def are_new(self, best: _Hypothesis) -> Mask:
        is_taken, is_new = np.zeros(self._counts[1], bool), np.ones(self._counts[0], bool)
        is_taken[self._known[best.pairs]], is_new[self._seen[best.pairs]] = True, False
        if is_new.any():
            is_near = self._squared(best.correction, best.covariance) < CONSTANTS.gate_sigmas**2
            is_new[self._seen[is_near & ~is_taken[self._known]]] = False
        return is_new

    def _squared(self, correction: Array, covariance: Array) -> Array:
        errors = self._offsets - (self._levers @ correction)[self._seen]
        return mahalanobis(errors, self._noise + swept(self._levers, covariance)[self._seen])

    def _assigned(self, squared: Array) -> Indices:
        pairs = np.flatnonzero(squared < GATE)
        seen, known = self._seen[pairs], self._known[pairs]
        is_alone = (np.bincount(seen)[seen] == 1) & (np.bincount(known)[known] == 1)
        if is_alone.all():
            return pairs
        contested = pairs[~is_alone]
        rows, columns = (
            np.unique(each[~is_alone], return_inverse=True)[1] for each in (seen, known)
        )
        gains = np.zeros((rows.max() + 1, columns.max() + 1))
        numbers = np.full(gains.shape, -1)
        gains[rows, columns] = GATE - squared[contested] + self._bonus[contested]
        numbers[rows, columns] = contested
        chosen = numbers[linear_sum_assignment(gains, maximize=True)]
        return np.sort(np.concatenate([pairs[is_alone], chosen[chosen >= 0]]))

    def _fit(self, pairs: Indices) -> _Hypothesis:
        """Those that do not fit beside the others are dropped, the worst first."""
        while len(pairs):
            jacobians, offsets, noise = (
                self._jacobians[pairs],
                self._offsets[pairs],
                self._noise[pairs],
            )
            weighted = (_inverse(noise) @ jacobians).reshape(-1, 3).T
            covariance = np.linalg.inv(self._information + weighted @ jacobians.reshape(-1, 3))
            correction = covariance @ (weighted @ offsets.ravel())
            squared = mahalanobis(offsets - jacobians @ correction, noise)
            if squared.max() < GATE:
                cost = correction @ self._information @ correction + squared.sum()
                cost += GATE * (self._counts[0] - len(pairs)) - self._bonus[pairs].sum()
                return _Hypothesis(float(cost), pairs, correction, covariance)
            pairs = pairs[squared < max(GATE, squared.max() / 2)]
        return _Hypothesis(GATE * self._counts[0], _NONE, np.zeros(3), self._prior)


def _inverse(covariances: Array) -> Array:
    xx, xy, yy = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    return (np.array([yy, -xy, -xy, xx]) / (xx * yy - xy * xy)).T.reshape(-1, 2, 2)


def mahalanobis(errors: Array, covariances: Array) -> Array:
    xx, xy, yy, (x, y) = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1], errors.T
    squared: Array = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    return squared
