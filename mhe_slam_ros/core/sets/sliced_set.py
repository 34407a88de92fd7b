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
from mhe_slam_ros.core.geometry import Array, Indices, wrap, wrap_all
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.sets.disc_set import ROUNDING, DiscSet
from mhe_slam_ros.core.sets.polygon import meeting_points

_SIDES = CONSTANTS.directions
_ANGLES = np.arange(_SIDES // 2) * tau / _SIDES
NORMALS = np.vstack(
    [sign * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) for sign in (1, -1)]
)
# Headings within `spread` of `theta`, and positions p with NORMALS·p ≤ supports. Both angles come
# as unit vectors too, because sines would take most of a kernel's time.
SLICE = Layout(theta=1, spread=1, unit_theta=2, unit_spread=2, supports=_SIDES)
SUPPORTS = SLICE["supports"]
_MIDDLES = np.arange(1, 2 * CONSTANTS.slices, 2)


class SlicedSet:
    """A `SLICE` in each row. It never changes."""

    def __init__(self, table: Array) -> None:
        self.table = table
        self.thetas, self.spreads, self.supports = table[:, 0], table[:, 1], table[:, SUPPORTS]

    @classmethod
    def of(cls, poses: PoseSet) -> SlicedSet:
        if isinstance(poses, SlicedSet):
            return poses
        return cls(_table([poses.theta], poses.spread, NORMALS @ poses[:2] + poses.radius))

    def disc(self) -> DiscSet:
        return self._disc

    @cached_property
    def _disc(self) -> DiscSet:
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
        if max(self.spreads.tolist()) < span / count and len(self.table) <= count:
            return self
        spread = span / (2 * count)
        thetas = low + spread * _MIDDLES
        kept, supports = self.covering(thetas, spread)
        return SlicedSet(_table(thetas[kept], spread + ROUNDING, supports))

    def covering(self, thetas: Array, spreads: Array | float) -> tuple[Indices, Array]:
        """Which of these arcs meet a slice, and for each a polygon around all that it meets."""
        overlaps = abs(wrap_all(thetas[:, None] - self.thetas)) <= self.spreads + (
            spreads + ROUNDING
        )
        new, old = np.divmod(overlaps.ravel().nonzero()[0], len(self.table))
        (kept,) = np.bincount(new).nonzero()
        if not len(kept):
            return kept, self.supports[:0]
        rows = np.maximum.reduceat(self.table.take(old, axis=0), new.searchsorted(kept))
        return kept, rows[:, SUPPORTS]

    @cached_property
    def _corners(self) -> np.ndarray | None:
        """Of a polygon around all slices, as complex numbers; None if that is the whole plane."""
        supports = np.maximum.reduce(self.supports)
        return supports @ _TO_CORNERS if supports[0] < inf else None

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The start and the length of a short arc that holds every heading."""
        lows, highs = self.thetas - self.spreads, self.thetas + self.spreads
        low, high = min(lows.tolist()), max(highs.tolist())
        if high - low < pi:
            return low, high - low
        # It begins after the widest gap.
        order = (lows % tau).argsort()
        starts = lows[order] % tau
        ends = np.maximum.accumulate(starts + 2 * self.spreads[order])
        ends_before = np.maximum(np.concatenate([[-inf], ends[:-1]]), ends[-1] - tau)
        best = int((starts - ends_before).argmax())
        return float(lows[order[best]]), min(float(tau + ends_before[best] - starts[best]), tau)


PoseSet = DiscSet | SlicedSet


def joined(one: PoseSet, other: PoseSet) -> PoseSet:
    """A set that holds both."""
    if isinstance(one, SlicedSet) and isinstance(other, SlicedSet):
        return SlicedSet(np.concatenate([one.table, other.table]))
    return one.disc().joined(other.disc())


def is_bounded(poses: PoseSet) -> bool:
    return (poses.radius if isinstance(poses, DiscSet) else poses.supports[:, 0].max()) < inf


def _table(thetas: Array | list[float], spread: float, supports: Array) -> Array:
    table = np.empty((len(thetas), SLICE.size))
    table[:, 0], table[:, 1], table[:, SUPPORTS] = thetas, spread, supports
    table[:, 2 : SUPPORTS.start] = np.exp(1j * table[:, :2]).view(float)
    return table


def _corner_matrix() -> np.ndarray:
    sides = (*NORMALS.T, np.eye(_SIDES))
    x, y = meeting_points(sides, [np.roll(part, -1, axis=-1) for part in sides])
    return x + 1j * y


_TO_CORNERS = _corner_matrix()
