"""Tables of poses that have no header: the output of `ros2 topic echo --csv`, and TUM files."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

_STAMP = ("sec", "nanosec", "frame_id")
_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_TWIST = ("v", "vy", "vz", "roll_rate", "pitch_rate", "omega")
_TUM = ("t", *_POSE)
_TEXTS = ("frame_id", "child_frame_id", "array")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_WHOLE = re.compile(r"\s*\d+(\.0*)?\s*")

# `ros2 topic echo --no-arr` prints one text in the place of an array.
_MESSAGES = (
    [
        layout
        for covariance in (("covariance",) * 36, ("array",))
        for layout in (
            (*_STAMP, "child_frame_id", *_POSE, *covariance, *_TWIST, *covariance),  # Odometry
            (*_STAMP, *_POSE, *covariance),  # PoseWithCovarianceStamped
            (*_STAMP, *_TWIST, *covariance),  # TwistWithCovarianceStamped
        )
    ]
    + [
        (*_STAMP, *_POSE),  # PoseStamped
        (*_STAMP, "child_frame_id", *_POSE),  # TransformStamped
        (*_STAMP, *_TWIST),  # TwistStamped
        (*_STAMP, *_POSE[:3]),  # PointStamped
    ]
)


def implied_names(cells: Sequence[str], separator: str) -> Sequence[str] | None:
    """The header that a row of data implies, by where it has numbers and where texts."""
    cells = [cell.replace(",", ".") for cell in cells]
    while cells and not cells[-1].strip():
        cells.pop()
    is_text = [not _NUMBER.fullmatch(cell.strip()) for cell in cells]
    if len(cells) == len(_TUM) and not any(is_text):
        is_rotation = abs(math.hypot(*map(float, cells[4:])) - 1) < 0.01
        return _TUM if is_rotation and separator in " \t" else None
    fitting = (names for names in _MESSAGES if is_text == [name in _TEXTS for name in names])
    return next(fitting, None) if all(map(_WHOLE.fullmatch, cells[:2])) else None
