"""The odometry's sigmas and limits: from tick to tick, and over long stretches."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import MIN_FREEDOM
from mhe_slam_ros.calibrate.envelope import covering, end_of_tail, error_sizes, left_out, rounded
from mhe_slam_ros.calibrate.growth import Growth
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask

DRIFT_LIMITS = ("odometry.limit_drift_xy", "odometry.limit_drift_theta")


def odometry_figures(
    even: Smoother, graded: Smoother, growths: Mapping[str, Growth], is_held: bool
) -> tuple[dict[str, Any], list[str]]:
    """Those that the recording determines, and warnings. `graded` is `even` with `growths`.

    Unless fixes, anchors or truth hold the path, limits for long stretches can only be raised.
    """
    figures: dict[str, Any] = {}
    warnings, is_ordinary = [], np.ones(len(even.problem.steps), bool)
    margin = constants.EVEN_DRIFT_MARGIN
    for part in ("xy", "theta"):
        source, name = f"odometry.sigma_{part}", f"odometry.limit_{part}"
        if source not in even.residuals or even.residuals[source].freedom < MIN_FREEDOM:
            continue
        sigma = _lasting_sigma(graded, source)
        sigma, *of_motion = growths[source].sigmas(sigma) if source in growths else (sigma,)
        figures[source] = rounded(sigma)
        figures[f"odometry.sigma_motion_{part}"] = tuple(map(rounded, of_motion)) or None

        scores = error_sizes(even.residuals[source])
        usual = scores[scores <= end_of_tail(scores, constants.ODOMETRY_TAIL_SIGMAS)]
        most = max(CONSTANTS.gate_sigmas, constants.ODOMETRY_MARGIN * usual.max(initial=0.0))
        per_second = math.sqrt(even.problem.samples.odometry.frequency)
        figures[name] = rounded(most * even.sigmas[source] * per_second)
        warnings += left_out(name, scores > most)
        is_ordinary &= scores <= most
        if of_motion or usual.max(initial=0.0) > CONSTANTS.gate_sigmas:
            margin = constants.ODOMETRY_MARGIN
    stated = even.problem.samples.config.to_dict()
    if not (is_held or stated[DRIFT_LIMITS[0]]):
        return figures, warnings
    is_measured = {"odometry.sigma_xy", "odometry.sigma_theta"} <= figures.keys()
    limits = _drift_limits(graded, is_ordinary, margin) if is_measured else {}
    for name, limit in limits.items():
        figures[name] = limit if is_held else tuple(map(max, limit, stated[name]))
    if stated[DRIFT_LIMITS[0]] and not (limits and is_held):
        lacking = "fixes or anchors" if limits else "a longer drive with turns"
        warnings.append(f"without {lacking}, {' and '.join(DRIFT_LIMITS)} cannot be lowered")
    return figures, warnings


def _lasting_sigma(fit: Smoother, source: str) -> float:
    """From tick to tick, or over seconds if a bias makes that larger."""
    sigma, drifts = fit.sigmas[source], fit.drifts(source)
    slow = math.sqrt(np.mean(drifts**2)) if len(drifts) >= MIN_FREEDOM else 0.0
    return slow if slow > constants.BIASED_DRIFT * sigma else sigma


def _drift_limits(fit: Smoother, is_ordinary: Mask, margin: float) -> dict[str, tuple[float, ...]]:
    """As `core.models.drift` means them; none if the recording is too short or too dull.

    The fitted path clings to the odometry wherever little else holds it, so the errors are those
    of several paths that are as far from it as the true one may be.
    """
    problem, by = fit.problem, fit.state.corrections
    steps, motions = problem.steps[is_ordinary], problem.motions(by)[is_ordinary]
    stretches = _Stretches(steps, problem.stretches(by)[is_ordinary])
    if not stretches.are_telling:
        return {}
    paths = np.array([state.poses for state in fit.fit(()).draws()])
    moves = paths[:, steps + 1] - paths[:, steps]

    turned = _sums(moves[:, :, 2] - motions[:, 2])
    of_theta = margin * stretches.limit(turned)
    off_steady = turned - _middle_of_tube(turned, stretches.driven @ of_theta[1:])
    headings = paths[:, steps, 2] - off_steady[:, :-1]
    reckoned = np.exp(1j * headings) * (motions[:, :2] @ (1, 1j))
    of_xy = margin * stretches.limit(_sums(moves[:, :, :2] @ (1, 1j) - reckoned))
    limits = (tuple(map(rounded, each)) for each in (of_xy, of_theta))
    return dict(zip(DRIFT_LIMITS, limits, strict=True))


class _Stretches:
    """Of many lengths and from every start, within the unbroken runs of some steps of odometry."""

    def __init__(self, steps: Indices, each: Array) -> None:
        """`each` has the distance, the turn and the time of each step."""
        self.driven = _sums(each.T).T
        breaks = np.cumsum(np.diff(steps, prepend=-2) > 1)
        longest = min(constants.LONG_SECONDS / each[0, 2], np.bincount(breaks).max() / 2)
        lengths = np.unique(np.geomspace(1, max(longest, 1), constants.STRETCH_LENGTHS).round())
        self._starts = {
            length: np.flatnonzero(breaks[length - 1 :] == breaks[: len(breaks) - length + 1])
            for length in lengths.astype(int).tolist()
        }
        is_long = longest * each[0, 2] >= constants.DRIFT_SECONDS
        self.are_telling = is_long and (self.driven[-1, :2] >= constants.LEAST_DRIVEN).all()

    def limit(self, errors: Array) -> Array:
        """The jitter and the three rates that cover `errors`, which has a row for each path."""
        causes, needs, costs = [], [], np.zeros(4)
        for length, starts in self._starts.items():
            ends, jitters = (
                starts + length,
                np.full(len(starts), 2.0 * (length < max(self._starts))),
            )
            causes.append(np.column_stack([jitters, self.driven[ends] - self.driven[starts]]))
            needs.append(abs(errors[:, ends] - errors[:, starts]).max(axis=0))
            # It should be about as tight, for its size, over short stretches as over long ones.
            costs += causes[-1].mean(axis=0) / max(needs[-1].max(), constants.SMALLEST_SIGMA)
        costs[0] *= constants.JITTER_COST
        return covering(np.vstack(causes), np.concatenate(needs), costs)


def _sums(steps: Array) -> Array:
    return np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)


def _middle_of_tube(errors: Array, allowed: Array) -> Array:
    """For each row, the nearest curve that changes no faster than `allowed` grows."""

    def below(curves: Array) -> Array:
        forwards = np.minimum.accumulate(curves - allowed, axis=1) + allowed
        backwards = np.minimum.accumulate((curves + allowed)[:, ::-1], axis=1)[:, ::-1] - allowed
        lowest: Array = np.minimum(forwards, backwards)
        return lowest

    return (below(errors) - below(-errors)) / 2
