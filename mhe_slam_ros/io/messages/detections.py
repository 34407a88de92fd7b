"""Detections as a sensor reports them, and their projection onto the floor."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_ID_LENGTH, MAX_MAGNITUDE, MAX_OBSERVATIONS_PER_MESSAGE
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Array, LandmarkId
from mhe_slam_ros.io.messages.fields import is_list
from mhe_slam_ros.io.tables.id_cells import UNKNOWN_ID

LARGEST_FLOAT_ID = 2.0**53

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_LARGEST_BEARING = math.tau + 0.5  # 0 to 2π is a convention in use, and noise adds to it
_LEAST_LENGTH = 1e-9


@dataclass
class Detections:
    """Those of one instant and one frame.

    `columns` has x, y and perhaps z; or bearing and/or range, and perhaps pitch. A stamp of None
    means that the message has no header.
    """

    stamp: float | None
    frame: str
    ids: list[LandmarkId | None]
    columns: dict[str, Array]
    base_T_sensor: Array | None = None  # where the message itself gives the mount
    from_camera: bool = False  # whether the type of message implies optical axes
    noise: dict[str, Array] = field(default_factory=dict)  # their own sigmas and limits


def check_count(count: int) -> None:
    if count > MAX_OBSERVATIONS_PER_MESSAGE:
        raise InputError(
            f"{count} detections in one message are more than the limit of "
            f"{MAX_OBSERVATIONS_PER_MESSAGE}"
        )


def landmark_id(value: Any) -> LandmarkId | None:
    """An ID as the map knows it, or None where the detector did not know it.

    The text "7" is the landmark 7, as it is in a file of anchors.
    """
    if is_list(value):  # ROS 1's apriltag_ros lists every tag of a bundle
        return landmark_id(value[0]) if len(value) == 1 else None
    if isinstance(value, str):
        text = value.strip()
        if len(text) > MAX_ID_LENGTH:
            raise InputError(f"the ID {quote(text)} is longer than {MAX_ID_LENGTH} characters")
        if not _PLAIN_INTEGER.fullmatch(text):
            return text or None
        value = int(text)
    if not isinstance(value, Integral):
        if isinstance(value, Real) and math.isnan(value):
            return None
        if not (
            isinstance(value, Real) and abs(float(value)) <= LARGEST_FLOAT_ID and value % 1 == 0
        ):
            raise InputError(f"the ID {quote(value)} is neither a whole number nor a text")
    number = int(value)
    return None if number == UNKNOWN_ID else number


def choose_columns(model: str, offered: set[str]) -> tuple[str, ...] | None:
    """Which of the `offered` columns serve `model`: what it measures directly comes first."""
    cartesian = ("x", "y", "z") if "z" in offered else ("x", "y")
    polar = ("bearing", "range") if model == "position" else MODEL_COLUMNS[model]
    if "pitch" in offered:
        polar = tuple({*polar, "bearing", "pitch"})
    choices = (cartesian, polar) if model == "position" else (polar, cartesian)
    return next((names for names in choices if offered.issuperset(names)), None)


def project(columns: dict[str, Array], level_R_sensor: Array, model: str) -> Array:
    """The model's values, seen from the sensor's origin in a level frame.

    A row is NaN where the detection holds no usable number.
    """
    table = np.column_stack(list(columns.values()))
    sound = (np.abs(table) <= MAX_MAGNITUDE).all(axis=1)
    if "range" in columns:
        sound &= columns["range"] > 0
    columns = {name: np.where(sound, column, np.nan) for name, column in columns.items()}
    if columns.keys() == {"range"}:
        return columns["range"][:, np.newaxis]

    x, y = level_R_sensor[:2] @ _vectors(columns)
    distance = np.hypot(x, y)
    measured = {"x": x, "y": y, "bearing": np.arctan2(y, x), "range": distance}
    values = np.column_stack([measured[name] for name in MODEL_COLUMNS[model]])
    # Detectors that cannot find a pose leave it at the origin, which has no direction.
    values[~(distance > _LEAST_LENGTH)] = np.nan
    return values


def _vectors(columns: dict[str, Array]) -> Array:
    """From the sensor to each landmark, 3 x n; of unit length where there is no range."""
    if "x" in columns:
        return np.array([columns["x"], columns["y"], columns.get("z", 0 * columns["x"])])
    bearing = columns["bearing"]
    too_large = bearing[np.abs(bearing) > _LARGEST_BEARING]
    if len(too_large):
        raise InputError(f"the bearing {too_large[0]:g} looks like degrees; it must be in radians")
    pitch = columns.get("pitch", 0 * bearing)  # about y, so positive is down
    flat = np.cos(pitch)
    directions = np.array([flat * np.cos(bearing), flat * np.sin(bearing), -np.sin(pitch)])
    return directions * columns.get("range", 1.0)
