"""The simplest set of poses: a disc of positions times an interval of headings."""

from __future__ import annotations

from math import cos, hypot, inf, pi, sin, sqrt
from typing import NamedTuple

from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion

ROUNDING = 1e-7  # added to every size, to cover floating-point error


class DiscSet(NamedTuple):
    """Positions within `radius` of (x, y), with headings within `spread` of `theta`."""

    x: float
    y: float
    radius: float
    theta: float
    spread: float

    def disc(self) -> DiscSet:
        return self

    def moved(self, motion: Motion) -> DiscSet:
        """Every pose that `motion` can lead to from this set."""
        if motion is NO_MOTION:
            return self
        dx, dy, swing = self._arc(motion)
        return DiscSet(
            self.x + dx,
            self.y + dy,
            self.radius + swing + motion.limit_xy + ROUNDING,
            self.theta + motion.theta,
            min(self.spread + motion.limit_theta + ROUNDING, pi),
        )

    def with_heading(self, theta: float, spread: float) -> DiscSet | None:
        """The part within `spread` of `theta`; None if there is none."""
        spread += ROUNDING
        if self.spread + spread >= pi:
            # The overlap may be in two pieces. Either interval holds both.
            if self.spread <= spread:
                return self
            return DiscSet(self.x, self.y, self.radius, theta, spread)
        offset = wrap(theta - self.theta)
        low, high = max(-self.spread, offset - spread), min(self.spread, offset + spread)
        if low > high:
            return None
        return DiscSet(self.x, self.y, self.radius, self.theta + (low + high) / 2, (high - low) / 2)

    def with_position(self, x: float, y: float, radius: float, motion: Motion) -> DiscSet | None:
        """The part from which `motion` ends within `radius` of (x, y); None if there is none."""
        radius += ROUNDING
        if motion is not NO_MOTION:
            dx, dy, swing = self._arc(motion)
            x, y, radius = x - dx, y - dy, radius + swing + motion.limit_xy
        apart = hypot(x - self.x, y - self.y)
        if apart > radius + self.radius:
            return None
        if apart**2 <= abs(radius**2 - self.radius**2) or radius == inf:
            # The overlap holds a diameter of the smaller disc.
            return self if self.radius <= radius else DiscSet(x, y, radius, *self[3:])
        share = 0.5 + (radius**2 - self.radius**2) / (2 * apart**2)
        half_chord = sqrt(max(radius**2 - (share * apart) ** 2, 0.0))
        x, y = x + share * (self.x - x), y + share * (self.y - y)
        return DiscSet(x, y, half_chord + ROUNDING, self.theta, self.spread)

    def joined(self, other: DiscSet) -> DiscSet:
        """A set that holds both."""
        apart = hypot(other.x - self.x, other.y - self.y)
        share, radius = _cover(apart, self.radius, other.radius)
        turn = wrap(other.theta - self.theta)
        turn_share, spread = _cover(abs(turn), self.spread, other.spread)
        x, y = self.x + share * (other.x - self.x), self.y + share * (other.y - self.y)
        return DiscSet(x, y, radius, self.theta + turn_share * turn, min(spread, pi))

    def bounds(self, x: float, y: float, theta: float) -> tuple[float, float]:
        """How far the set reaches from a pose, in position and in heading."""
        bound_xy = hypot(x - self.x, y - self.y) + self.radius
        if self.spread >= pi:
            return bound_xy, inf
        return bound_xy, min(abs(wrap(theta - self.theta)) + self.spread, pi)

    def _arc(self, motion: Motion) -> tuple[float, float, float]:
        """The smallest disc around the arc that `motion` sweeps over this set's headings."""
        length = hypot(motion.x, motion.y)
        if self.spread >= pi / 2:
            return 0.0, 0.0, length
        shrink = cos(self.spread)
        c, s = shrink * cos(self.theta), shrink * sin(self.theta)
        return c * motion.x - s * motion.y, s * motion.x + c * motion.y, length * sin(self.spread)


EVERYWHERE = DiscSet(0.0, 0.0, inf, 0.0, pi)


def _cover(apart: float, first: float, second: float) -> tuple[float, float]:
    """The smallest ball around two: how far its centre is towards the second, and its radius."""
    if first >= apart + second:
        return 0.0, first
    if second >= apart + first:
        return 1.0, second
    radius = (apart + first + second) / 2
    return (radius - first) / apart, radius + ROUNDING
