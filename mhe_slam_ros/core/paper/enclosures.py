"""What the paper's method needs to know of the enclosures.

`corners` is (n, polygons, corners), counter-clockwise, and NaN for a polygon not cut yet.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.paper.plane import Mask, Points, outer

_ON_THE_EDGE = 1e-9


def is_bounded(corners: Points) -> Mask:
    return np.asarray(~np.isnan(corners[:, :, 0]).all(axis=1))


def reach(corners: Points, points: Points) -> Array:
    """The distance from each point to the farthest corner of any polygon; `inf` with none."""
    distances = abs(corners.reshape(len(points), -1) - points[:, None])
    return np.asarray(np.fmin(np.fmax.reduce(distances, axis=1), np.inf))


def clearance(corners: Points, origins: Points, directions: Points) -> Array:
    """A distance from each origin that no polygon comes within, measured along a unit vector."""
    along = (
        (corners.reshape(len(origins), -1) - origins[:, None]) * directions.conj()[:, None]
    ).real
    return np.asarray(np.fmax(np.fmin.reduce(along, axis=1), 0.0))


def projected(corners: Points, points: Points) -> Points:
    """Each point moved into its polygons in turn, which takes it no farther from the truth."""
    edges = np.concatenate([corners[..., 1:], corners[..., :1]], axis=2) - corners
    if not _is_outside(edges, points[:, None, None] - corners).any():
        return points
    for polygon, sides in zip(corners.swapaxes(0, 1), edges.swapaxes(0, 1), strict=True):
        offsets = points[:, None] - polygon
        shares = (offsets * sides.conj()).real / np.maximum(abs(sides) ** 2, 1e-30)
        gaps = offsets - shares.clip(0, 1) * sides
        nearest = gaps[np.arange(len(points)), abs(gaps).argmin(axis=1)]
        points = np.where(_is_outside(sides, offsets), points - nearest, points)
    return points


def scatter(corners: Points, points: Points) -> Array:
    """The second moment of the corners about each point, as the covariance of a mere guess."""
    offsets = corners.reshape(len(points), -1) - points[:, None]
    is_cut = ~np.isnan(offsets)
    offsets = np.where(is_cut, offsets, 0)
    return np.asarray(outer(offsets, offsets) / np.maximum(is_cut.sum(axis=1), 1)[:, None, None])


def _is_outside(edges: Points, offsets: Points) -> Mask:
    return np.asarray(((edges.conj() * offsets).imag < -_ON_THE_EDGE).any(axis=-1))
