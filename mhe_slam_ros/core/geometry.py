"""SE(2), written once for floats, for arrays and for CasADi symbols.

A pose is anything whose items 0, 1 and 2 are x, y and θ. `ops` supplies the elementary functions:
`math` for floats, `ARRAYS` for numpy, and `casadi` for symbols.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Pose = tuple[float, float, float]
Value = Any  # a float, an array or a symbol, or a sequence of them
Ops = Any

IDENTITY: Pose = (0.0, 0.0, 0.0)
ARRAYS = SimpleNamespace(cos=np.cos, sin=np.sin, atan2=np.arctan2, sqrt=np.sqrt, floor=np.floor)
_EYE = np.eye(3)


def wrap(angle: Value, ops: Ops = math) -> Value:
    """The same angle in [-π, π]."""
    if ops is math:
        return math.remainder(angle, math.tau)
    return angle - math.tau * ops.floor(angle / math.tau + 0.5)


def compose(a_T_b: Value, b_T_c: Value, ops: Ops = math) -> Pose:
    """a_T_c. Headings add without wrapping."""
    x, y, theta = b_T_c[0], b_T_c[1], a_T_b[2]
    c, s = ops.cos(theta), ops.sin(theta)
    return (a_T_b[0] + c * x - s * y, a_T_b[1] + s * x + c * y, theta + b_T_c[2])


def between(a_T_b: Value, a_T_c: Value, ops: Ops = math) -> Pose:
    """b_T_c."""
    dx, dy, theta = a_T_c[0] - a_T_b[0], a_T_c[1] - a_T_b[1], a_T_b[2]
    c, s = ops.cos(theta), ops.sin(theta)
    return (c * dx + s * dy, c * dy - s * dx, a_T_c[2] - theta)


def aligning(a_T_c: Value, b_T_c: Value, ops: Ops = math) -> Pose:
    """a_T_b, from one body seen in both frames."""
    theta = a_T_c[2] - b_T_c[2]
    c, s = ops.cos(theta), ops.sin(theta)
    return (a_T_c[0] - c * b_T_c[0] + s * b_T_c[1], a_T_c[1] - s * b_T_c[0] - c * b_T_c[1], theta)


def wrap_all(angles: Array) -> Array:
    return wrap(angles, ARRAYS)


def compose_all(a_T_b: Array, b_T_c: Array) -> Array:
    """Row by row. Either may be a single pose."""
    return np.array(compose(a_T_b.T, b_T_c.T, ARRAYS)).T


def between_all(a_T_b: Array, a_T_c: Array) -> Array:
    """Row by row. Either may be a single pose."""
    return np.array(between(a_T_b.T, a_T_c.T, ARRAYS)).T


def differences(poses: Array, others: Array) -> Array:
    """`poses - others`, with the headings wrapped."""
    offsets = poses - others
    offsets[..., 2] = wrap_all(offsets[..., 2])
    return offsets


def lever(origin: Value, point: Value) -> Array:
    """How a pose at `point` changes with a pose at `origin` that it is rigidly tied to."""
    jacobian = _EYE.copy()
    jacobian[0, 2], jacobian[1, 2] = origin[1] - point[1], point[0] - origin[0]
    return jacobian
