"""Planar poses as plain tuples, which are faster than arrays at this size."""

from math import cos, pi, remainder, sin, tau

from mhe_slam_ros.core.measurements import Array, Pose

IDENTITY: Pose = (0.0, 0.0, 0.0)


def wrap(angle: float) -> float:
    """The same angle in [-π, π]."""
    return remainder(angle, tau)


def wrap_all(angles: Array) -> Array:
    """`wrap` for an array."""
    return (angles + pi) % tau - pi


def compose(a_T_b: Pose, b_T_c: Pose) -> Pose:
    """a_T_c. Headings add without wrapping."""
    x, y, theta = a_T_b
    c, s = cos(theta), sin(theta)
    return (x + c * b_T_c[0] - s * b_T_c[1], y + s * b_T_c[0] + c * b_T_c[1], theta + b_T_c[2])


def between(a_T_b: Pose, a_T_c: Pose) -> Pose:
    """b_T_c."""
    x, y, theta = a_T_b
    c, s = cos(theta), sin(theta)
    dx, dy = a_T_c[0] - x, a_T_c[1] - y
    return (c * dx + s * dy, c * dy - s * dx, a_T_c[2] - theta)


def aligning(a_T_c: Pose, b_T_c: Pose) -> Pose:
    """a_T_b, from one body seen in both frames."""
    theta = a_T_c[2] - b_T_c[2]
    c, s = cos(theta), sin(theta)
    return (a_T_c[0] - c * b_T_c[0] + s * b_T_c[1], a_T_c[1] - s * b_T_c[0] - c * b_T_c[1], theta)
