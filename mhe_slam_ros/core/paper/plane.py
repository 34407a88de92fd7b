"""The plane as complex numbers, in arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.geometry import Array, Value

Points = NDArray[np.complex128]
Table = NDArray[Any]  # a structured array


def as_points(pairs: Array) -> Points:
    """(..., 2) -> (...)"""
    return np.asarray(pairs[..., 0] + 1j * pairs[..., 1])


def as_pairs(points: Points) -> Array:
    """(...) -> (..., 2)"""
    return np.ascontiguousarray(points)[..., None].view(np.float64)


def outer(first: Points, second: Points) -> Array:
    """Σ a bᵀ over the last axis: (..., n) and (..., n) -> (..., 2, 2)."""
    return np.asarray(as_pairs(first).swapaxes(-1, -2) @ as_pairs(second))


def is_positive_definite(xx: Value, xy: Value, yy: Value) -> Value:
    """By a margin that rounding cannot take away."""
    return (xx > 0) * (xx * yy - xy**2 > 1e-12 * (xx + yy) ** 2)


def clipped(points: Points, box: tuple[float, ...] | None) -> Points:
    """The nearest points of [x_min, x_max, y_min, y_max]; no box holds everything."""
    if box is None:
        return points
    x_min, x_max, y_min, y_max = box
    return points.real.clip(x_min, x_max) + 1j * points.imag.clip(y_min, y_max)
