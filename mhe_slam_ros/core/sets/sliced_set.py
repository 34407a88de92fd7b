"""A set of poses in which position depends on heading: a polygon for each slice of headings.

That dependence is what bounds the heading without a compass. A wrong heading carries its slice
away from the next fix, or puts two landmarks in different places, and the slice dies.

All these polygons have the same `NORMALS`, so each is a row of offsets, its supports. Intersecting
them is then a minimum, covering them a maximum, and moving them a sum.
"""

from __future__ import annotations

from functools import cached_property
from math import inf, pi, tau

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask, wrap, wrap_all
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.sets.disc_set import ROUNDING, DiscSet
from mhe_slam_ros.core.sets.polygon import meeting_points
from mhe_slam_ros.core.window.motion import NO_MOTION

_SIDES, _HALF = CONSTANTS.directions, CONSTANTS.directions // 2
_ANGLES = np.arange(_SIDES) * tau / _SIDES
NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# Headings within `spread` of `theta`, and positions p with NORMALS·p ≤ supports.
SLICE = Layout(theta=1, spread=1, supports=_SIDES)


class SlicedSet:
    """A `SLICE` in each row. It never changes."""

    def __init__(self, table: Array) -> None:
        self.table = table
        self.thetas, self.spreads, self.supports = table[:, 0], table[:, 1], table[:, 2:]

    @classmethod
    def of(cls, poses: PoseSet) -> SlicedSet:
        if isinstance(poses, SlicedSet):
            return poses
        return cls(np.array([[poses.theta, poses.spread, *(NORMALS @ poses[:2] + poses.radius)]]))

    def with_supports(self, supports: Array) -> SlicedSet | None:
        """The slices with these polygons instead; None if all are empty."""
        table = np.column_stack([self.table[:, :2], supports])[are_open(supports)]
        # Each side is drawn in to the nearest corner of any two sides around it.
        candidates = (_TIGHTENING @ table[:, 2:].T).reshape(len(_TIGHTENING) // _SIDES, -1)
        table[:, 2:] = candidates.min(axis=0).reshape(_SIDES, -1).T + ROUNDING
        table = table[are_open(table[:, 2:])]
        return SlicedSet(table) if len(table) else None

    def within(self, other: SlicedSet, radius: float, spread: float) -> SlicedSet | None:
        """The part that is within `radius` and `spread` of a pose in `other`."""
        kept, supports = other._covering(self.thetas, self.spreads[:, None] + spread)
        table = self.table[kept]
        return SlicedSet(table).with_supports(np.minimum(table[:, 2:], supports + radius))

    def disc(self) -> DiscSet:
        corners, (low, span) = self._corners, self._span
        if corners is None:
            return DiscSet(0.0, 0.0, inf, low + span / 2, span / 2)
        x, y = corners.real.tolist(), corners.imag.tolist()
        middle = complex(min(x) + max(x), min(y) + max(y)) / 2
        radius = float(abs(corners - middle).max()) + ROUNDING
        return DiscSet(middle.real, middle.imag, radius, low + span / 2, span / 2)

    def bounds(self, x: float, y: float, theta: float) -> tuple[float, float]:
        corners, (low, span) = self._corners, self._span
        bound_theta = abs(wrap(low + span / 2 - theta)) + span / 2
        if bound_theta >= pi:
            bound_theta = float((abs(wrap_all(self.thetas - theta)) + self.spreads).max())
        bound_xy = inf if corners is None else float(abs(corners - complex(x, y)).max())
        return bound_xy, bound_theta if bound_theta < pi else inf

    def resliced(self) -> SlicedSet:
        """Even slices over the headings still alive; only once needed, for it mixes neighbours."""
        (low, span), count = self._span, CONSTANTS.slices
        if self.spreads.max() < span / count and len(self.table) <= count:
            return self
        table, spread = np.empty((count, SLICE.size)), span / (2 * count)
        table[:, 0], table[:, 1] = low + spread * np.arange(1, 2 * count, 2), spread + ROUNDING
        kept, supports = self._covering(table[:, 0], spread)
        table[kept, 2:] = supports
        return SlicedSet(table[kept])

    def _covering(self, thetas: Array, spreads: Array | float) -> tuple[Indices, Array]:
        """Which of these arcs meet a slice, and for each a polygon around all that it meets."""
        overlaps = abs(wrap_all(thetas[:, None] - self.thetas)) <= self.spreads + spreads + ROUNDING
        new, old = overlaps.nonzero()
        kept = np.flatnonzero(overlaps.any(axis=1))
        if not len(kept):
            return kept, self.supports[:0]
        return kept, np.maximum.reduceat(self.supports[old], new.searchsorted(kept))

    @cached_property
    def _corners(self) -> np.ndarray | None:
        """Of a polygon around all slices, as complex numbers; None if that is the whole plane."""
        supports = self.supports.max(axis=0)
        return supports @ _TO_CORNERS if supports[0] < inf else None

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The start and the length of a short arc that holds every heading."""
        lows, highs = self.thetas - self.spreads, self.thetas + self.spreads
        low, high = min(lows.tolist()), max(highs.tolist())
        if high - low < pi:
            return low, high - low
        spans = ((lows - lows[:, None]) % tau + 2 * self.spreads).max(axis=1)
        best = int(spans.argmin())
        return float(lows[best]), min(float(spans[best]), tau)


PoseSet = DiscSet | SlicedSet


def joined(one: PoseSet, other: PoseSet) -> PoseSet:
    """A set that holds both."""
    if isinstance(one, SlicedSet) and isinstance(other, SlicedSet):
        return SlicedSet(np.concatenate([one.table, other.table]))
    return one.disc().joined(other.disc())


def near(poses: PoseSet, other: PoseSet, radius: float, spread: float) -> PoseSet | None:
    """The part of `poses` within `radius` and `spread` of `other`, as the same kind of set."""
    if isinstance(poses, DiscSet):
        disc = other.disc()
        turned = poses.with_heading(disc.theta, disc.spread + spread)
        return turned and turned.with_position(disc.x, disc.y, disc.radius + radius, NO_MOTION)
    if other.disc().radius == inf:
        return poses
    return poses.resliced().within(SlicedSet.of(other), radius, spread)


def are_open(supports: Array) -> Mask:
    """Whether no two opposite sides have crossed. Until it is tightened, an empty one may pass."""
    return (supports[..., :_HALF] + supports[..., _HALF:]).min(axis=-1) >= 0


def _tightening_matrix() -> Array:
    step, same = tau / _SIDES, np.eye(_SIDES)
    pairs = [(back, on) for back in range(1, _HALF) for on in range(1, _HALF - back)]
    blocks = [
        (np.sin(on * step) * np.roll(same, back, 0) + np.sin(back * step) * np.roll(same, -on, 0))
        / np.sin((back + on) * step)
        for back, on in pairs
    ]
    return np.vstack([same, *blocks])


def _corner_matrix() -> np.ndarray:
    sides = (*NORMALS.T, np.eye(_SIDES))
    x, y = meeting_points(sides, [np.roll(part, -1, axis=-1) for part in sides])
    return x + 1j * y


_TIGHTENING, _TO_CORNERS = _tightening_matrix(), _corner_matrix()
