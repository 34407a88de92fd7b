"""From errors to the limit that covers them."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from mhe_slam_ros.calibrate.linear_fit import Residuals
from mhe_slam_ros.core.geometry import Array, Mask


def covering(causes: Array, needs: Array, costs: Array) -> Array:
    """The x ≥ 0 with `causes` · x ≥ `needs` in every row, and the least sum of (`costs` x)².

    Squares, and not a linear programme: that would give all to one of two causes which went
    together in this recording, and nothing to the other, which may come alone in the next.
    """
    causes, needs, costs = causes[needs > 0], needs[needs > 0], np.maximum(costs, 1e-12)
    if not len(needs):
        return np.zeros(len(costs))
    # Lawson and Hanson's least-distance programme, in units that make the answer about 1 long.
    rows = causes / costs / needs[:, None]
    unit = np.linalg.norm(rows, axis=1).min()
    rows /= unit
    found, binding = np.ones(len(costs)) * 1e-9, []
    # Only a few rows bind, and they are taken on one by one.
    while (rows @ found).min() < 0.999 and (worst := (rows @ found).argmin()) not in binding:
        binding.append(worst)
        system = np.vstack([rows[binding].T, np.ones(len(binding))])
        target = np.eye(len(system))[-1]
        left = system @ nnls(system, target)[0] - target
        found = np.maximum(-left[:-1] / left[-1], 0.0)
    covers: Array = found / (rows @ found).min() / unit / costs
    return covers


def error_sizes(residuals: Residuals) -> Array:
    """In sigmas: residuals, enlarged by what the fit absorbed. Of an outlier that is nothing."""
    return residuals.sizes / np.sqrt(1 - residuals.trust * (1 - residuals.redundancy))


def end_of_tail(scores: Array, start: float) -> float:
    """Where noise ends and outliers begin: noise thins out with each doubling, outliers do not."""

    def count(low: float) -> int:
        return int(np.count_nonzero((scores > low) & (scores <= 2 * low)))

    end = start
    while end < 4 * start and count(end) > count(2 * end):
        end *= 2
    return end


def left_out(name: str, is_beyond: Mask) -> list[str]:
    """A warning, if any errors are beyond that limit."""
    if not (count := np.count_nonzero(is_beyond)):
        return []
    return [
        f"{name} leaves out {count:,} of {len(is_beyond):,} measurements, whose errors "
        "are far beyond the others': they are taken to be outliers"
    ]


def rounded(value: float) -> float:
    return float(f"{value:.3g}")
