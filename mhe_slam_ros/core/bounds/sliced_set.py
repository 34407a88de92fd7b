"""A set of poses in which position depends on heading: a polygon for each slice of headings.

That dependence is what bounds the heading without a compass. A wrong heading carries its slice
away from the next fix, or puts two anchors in different places, and the slice dies.
"""

from __future__ import annotations

from math import atan2, hypot, inf, pi, tau
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.bounds.disc_set import ROUNDING, DiscSet
from mhe_slam_ros.core.geometry import wrap_all
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array

_SLICES = 24
_SIDES = 16
_ANGLES = np.arange(_SIDES) * tau / _SIDES
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Reach(NamedTuple):
    """A known point lies within `radius` of this sector, drawn from the sensor in its own frame."""

    x: float
    y: float
    radius: float
    bearing: float = 0.0
    spread: float = pi
    near: float = 0.0
    far: float = 0.0


class SlicedSet(NamedTuple):
    """Slice i: headings within spreads[i] of thetas[i], and positions p with N·p ≤ supports[i]."""

    thetas: Array
    spreads: Array
    supports: Array

    @classmethod
    def of(cls, poses: DiscSet | SlicedSet) -> SlicedSet:
        if isinstance(poses, SlicedSet):
            return poses
        supports = _NORMALS @ (poses.x, poses.y) + poses.radius
        return cls(np.array([poses.theta]), np.array([poses.spread]), supports[None])

    def moved(self, link: Link) -> DiscSet | SlicedSet:
        if link.limit_xy == inf:
            return self.disc().moved(link)
        supports = self.supports + self._swept(_ANGLES, link, 0.0) + link.limit_xy + ROUNDING
        spreads = np.minimum(self.spreads + link.limit_theta, pi)
        return SlicedSet(self.thetas + link.theta, spreads, supports)

    def with_reach(self, reach: Reach, link: Link) -> SlicedSet | None:
        """The part from which a sensor at `link` can have `reach`; None if there is none."""
        sliced = self._resliced()
        allowed = sliced._allowed(_ANGLES, reach, link)
        result = sliced._alive(_tightened(np.minimum(sliced.supports, allowed)))
        # The fixed normals fit a thin wedge badly, and a ring not at all.
        if result is not None and reach.spread >= pi and reach.near > 0:
            return result._outside_ring(reach, link)
        for side in (1, -1) if reach.spread * reach.far < reach.far - reach.near else ():
            if result is not None:
                spread = result.spreads + link.limit_theta + reach.spread
                flank = result.thetas + link.theta + reach.bearing + side * (spread - pi / 2)
                offsets = result._allowed(flank[:, None], reach, link)[:, 0]
                result = result._alive(_clipped(result.supports, flank, offsets))
        return result

    def joined(self, other: SlicedSet) -> SlicedSet:
        return SlicedSet(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def disc(self) -> DiscSet:
        corners = _corners(self.supports.max(axis=0))
        centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
        radius = float(np.hypot(*(corners - centre).T).max()) + ROUNDING
        low, span = self._span()
        return DiscSet(float(centre[0]), float(centre[1]), radius, low + span / 2, span / 2)

    def bounds(self, x: float, y: float, theta: float) -> tuple[float, float]:
        corners = _corners(self.supports.max(axis=0))
        bound_xy = float(np.hypot(corners[:, 0] - x, corners[:, 1] - y).max())
        bound_theta = float((_apart(self.thetas, theta) + self.spreads).max())
        return bound_xy, bound_theta if bound_theta < pi else inf

    def _span(self) -> tuple[float, float]:
        """The start and the length of the shortest arc that holds every heading."""
        lows = self.thetas - self.spreads
        spans = ((lows - lows[:, None]) % tau + 2 * self.spreads).max(axis=1)
        best = int(spans.argmin())
        return float(lows[best]), min(float(spans[best]), tau)

    def _resliced(self) -> SlicedSet:
        """Only when slices have grown wide, because it mixes neighbours."""
        low, span = self._span()
        if self.spreads.max() < span / _SLICES and len(self.thetas) <= _SLICES:
            return self
        spread = span / (2 * _SLICES)
        thetas = low + spread * (2 * np.arange(_SLICES) + 1)
        overlaps = _apart(thetas[:, None], self.thetas) <= spread + self.spreads + ROUNDING
        supports = np.where(overlaps[..., None], self.supports, -inf).max(axis=1)
        kept = overlaps.any(axis=1)
        return SlicedSet(thetas[kept], np.full(kept.sum(), spread + ROUNDING), supports[kept])

    def _swept(self, angles: Array, link: Link, turn: float) -> Array:
        """The support of `link`'s translation, turned by each slice's headings and by `turn`."""
        length = hypot(link.x, link.y)
        centres = self.thetas + atan2(link.y, link.x) + turn
        return _sector_support(angles, centres, self.spreads, length, length)

    def _allowed(self, angles: Array, reach: Reach, link: Link) -> Array:
        """The support of the base positions that `reach` allows in each slice."""
        point = reach.x * np.cos(angles) + reach.y * np.sin(angles)
        backwards = self.thetas + link.theta + reach.bearing + pi
        spreads = self.spreads + link.limit_theta + reach.spread
        sector = _sector_support(angles, backwards, spreads, reach.near, reach.far)
        slack = reach.radius + link.limit_xy + ROUNDING
        return np.asarray(point + sector + self._swept(angles, link, pi) + slack)

    def _outside_ring(self, reach: Reach, link: Link) -> SlicedSet | None:
        """Cut along a chord of the inner circle, where a polygon lies to one side of its centre."""
        inner = reach.near - reach.radius - link.limit_xy - hypot(link.x, link.y) - ROUNDING
        offsets = _corners(self.supports) - (reach.x, reach.y)
        angles = np.arctan2(offsets[..., 1], offsets[..., 0])
        middle = np.arctan2(np.sin(angles).sum(axis=1), np.cos(angles).sum(axis=1))
        cos = np.cos(angles - middle[:, None]).min(axis=1)
        centre = reach.x * np.cos(middle) + reach.y * np.sin(middle)
        chords = np.where((cos > 0) & (inner > 0), -centre - inner * cos, 1e12)
        return self._alive(_clipped(self.supports, middle + pi, chords))

    def _alive(self, supports: Array) -> SlicedSet | None:
        widths = supports[:, : _SIDES // 2] + supports[:, _SIDES // 2 :]
        kept = widths.min(axis=1) >= 0
        if not kept.any():
            return None
        return SlicedSet(self.thetas[kept], self.spreads[kept], supports[kept] + ROUNDING)


def _apart(a: Array, b: Array | float) -> Array:
    return np.abs(wrap_all(a - b))


def _sector_support(
    angles: Array, centres: Array, spreads: Array, near: float, far: float
) -> Array:
    cos = np.cos(np.maximum(_apart(centres[:, None], angles) - spreads[:, None], 0.0))
    return np.maximum(near * cos, far * cos)


def _tightening_matrix() -> Array:
    """Each side lies no farther out than the corner of any two sides around it."""
    step, half = tau / _SIDES, _SIDES // 2
    pairs = [(back, on) for back in range(1, half) for on in range(1, half - back)]
    matrix = np.zeros((_SIDES, len(pairs) + 1, _SIDES))
    for side in range(_SIDES):
        matrix[side, -1, side] = 1.0
        for index, (back, on) in enumerate(pairs):
            between = np.sin((back + on) * step)
            matrix[side - back, index, side] = np.sin(on * step) / between
            matrix[(side + on) % _SIDES, index, side] = np.sin(back * step) / between
    return matrix.reshape(_SIDES, -1)


_TIGHTENING = _tightening_matrix()
_NEXT = np.roll(np.arange(_SIDES), -1)
_TANGENTS = np.column_stack([-np.sin(_ANGLES), np.cos(_ANGLES)]) / np.sin(tau / _SIDES)


def _tightened(supports: Array) -> Array:
    return np.asarray((supports @ _TIGHTENING).reshape(len(supports), -1, _SIDES).min(axis=1))


def _corners(supports: Array) -> Array:
    return supports[..., _NEXT, None] * _TANGENTS - supports[..., None] * _TANGENTS[_NEXT]


def _clipped(supports: Array, angles: Array, offsets: Array) -> Array:
    """Each polygon's supports after a cut by its own half-plane; -inf where nothing is left."""
    corners = _corners(supports)
    beyond = corners[..., 0] * np.cos(angles)[:, None] + corners[..., 1] * np.sin(angles)[:, None]
    beyond -= offsets[:, None]
    is_inside = beyond <= 0
    crosses = is_inside != is_inside[:, _NEXT]
    share = beyond / np.where(crosses, beyond - beyond[:, _NEXT], inf)
    points = np.concatenate(
        [corners, corners + share[..., None] * (corners[:, _NEXT] - corners)], 1
    )
    counts = np.concatenate([is_inside, crosses], axis=1)
    return np.where(counts[..., None], points @ _NORMALS.T, -inf).max(axis=1)
