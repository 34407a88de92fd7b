"""The noise that a message reports. Many report zero or NaN, which says nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

_MAX_VARIANCE = 1e12  # a larger one, such as 1e308 or inf, counts as this


def sigma(variance: float) -> float | None:
    return math.sqrt(_stated(variance)) or None


def position_sigma(covariance: Sequence[float]) -> float | None:
    """Along the worst direction in the plane, from a square matrix that starts with x and y."""
    side = math.isqrt(len(covariance))
    var_x, var_y = (_stated(float(covariance[index])) for index in (0, side + 1))
    cov_xy = float(covariance[1])
    if not abs(cov_xy) <= math.sqrt(var_x * var_y):
        cov_xy = 0.0
    return sigma((var_x + var_y) / 2 + math.hypot((var_x - var_y) / 2, cov_xy))


def says_unmeasured(sigma_theta: float | None) -> bool:
    """A variance such as 99999 is how a sensor marks a heading that it does not have."""
    return sigma_theta is not None and sigma_theta > math.pi


def _stated(variance: float) -> float:
    return min(variance, _MAX_VARIANCE) if variance > 0 else 0.0
