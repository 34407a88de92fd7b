"""Arrays of planar poses, one row of x, y, theta each. Points are complex numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.measurements import Array

Points = NDArray[np.complex128]
Indices = NDArray[np.intp]


def wrap(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def points(rows: Array) -> Points:
    return rows[..., 0] + 1j * rows[..., 1]


def xy(places: Points) -> Array:
    return np.stack([places.real, places.imag], axis=-1)


def poses(places: Points, headings: Array) -> Array:
    return np.column_stack([places.real, places.imag, headings])


def compose(a_T_b: Array, b_T_c: Array | Sequence[float]) -> Array:
    offsets = np.asarray(b_T_c)
    places = points(a_T_b) + np.exp(1j * a_T_b[:, 2]) * points(offsets)
    return poses(places, a_T_b[:, 2] + offsets[..., 2])


def between(a_T_b: Array, a_T_c: Array) -> Array:
    places = (points(a_T_c) - points(a_T_b)) * np.exp(-1j * a_T_b[:, 2])
    return poses(places, a_T_c[:, 2] - a_T_b[:, 2])


def nearest(sorted_values: Array, wanted: Array) -> Indices:
    """For each of `wanted`, the index of the nearest value."""
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, wanted)
