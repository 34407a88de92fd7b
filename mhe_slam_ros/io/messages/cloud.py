"""Detections in a sensor_msgs/PointCloud2."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.messages.detections import (
    LARGEST_FLOAT_ID,
    Detections,
    check_count,
    choose_columns,
)
from mhe_slam_ros.io.messages.fields import seconds
from mhe_slam_ros.io.messages.notes import Notes
from mhe_slam_ros.io.sensors import Source, usable_figures
from mhe_slam_ros.io.tables.degrees import looks_like_degrees
from mhe_slam_ros.io.tables.id_cells import UNKNOWN_ID

# PointField.datatype. The last two are PCL's 64-bit integers.
_NUMBER_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))


def is_cloud(message: Any) -> bool:
    return hasattr(message, "point_step") and hasattr(message, "fields")


def read_cloud(cloud: Any, source: Source, notes: Notes) -> list[Detections]:
    count = int(cloud.height) * int(cloud.width)
    if count == 0:
        return []
    check_count(count)

    landmarks = source.config.landmarks
    present = {field.name: field for field in cloud.fields}
    names = {name: name for name in ("id", "x", "y", "z", "bearing", "range")}
    names |= {name: getattr(landmarks.fields, name) or name for name in ("id", "bearing", "range")}
    offered = {role for role, name in names.items() if name in present}
    wanted = choose_columns(landmarks.model, offered)
    has = quote(list(present), 120)
    if wanted is None:
        raise InputError(
            f"the cloud has no field for the {landmarks.model} model: it has {has}, and needs "
            f"x, y or bearing and/or range"
        )
    if source.needs_ids and "id" not in offered:
        raise InputError(
            f"the cloud has no field {quote(names['id'])}: it has {has}; name the right one in "
            f"'{source.parameter('fields.id')}' or, {source.without_ids}"
        )

    columns = {role: _floats(cloud, present[names[role]]) for role in wanted}
    ids: list[LandmarkId | None] = [None] * count
    if source.needs_ids:
        ids = _ids(_column(cloud, present[names["id"]]), columns[wanted[0]])
    noise = _own_figures(cloud, present, source, notes)
    return [Detections(seconds(cloud.header), cloud.header.frame_id, ids, columns, noise=noise)]


def _own_figures(
    cloud: Any, present: dict[str, Any], source: Source, notes: Notes
) -> dict[str, Array]:
    """As with a covariance, a figure that is zero, negative or NaN says nothing."""
    usable, unsuited = usable_figures([source], present)
    if unsuited:
        notes.warn(f"the cloud's field {unsuited}")
    noise = {}
    for name in usable:
        try:
            figures = _floats(cloud, present[name])
        except InputError as error:
            notes.warn(f"{error}; so no point has a {name} of its own")
            continue
        noise[name] = np.where(figures > 0, figures, np.nan)
        if looks_like_degrees(name, noise[name]):
            notes.warn(f"the cloud's field '{name}' looks like degrees; it is read as radians")
    return noise


def _floats(cloud: Any, field: Any) -> Array:
    with np.errstate(invalid="ignore"):  # widening a signalling NaN
        return _column(cloud, field).astype(float)


def _ids(numbers: NDArray[Any], measured: NDArray[Any]) -> list[LandmarkId | None]:
    if numbers.dtype.kind == "f":
        # The holes of an organised cloud may hold anything as their ID.
        numbers = np.where(np.isfinite(measured) & ~np.isnan(numbers), numbers, UNKNOWN_ID)
        whole = (numbers == np.floor(numbers)) & (np.abs(numbers) <= LARGEST_FLOAT_ID)
        if not whole.all():
            raise InputError(f"the ID {numbers[~whole][0]:g} is not a whole number")
        numbers = numbers.astype(np.int64)
    return [None if number == UNKNOWN_ID else number for number in numbers.tolist()]


def _column(cloud: Any, field: Any) -> NDArray[Any]:
    if field.datatype not in _NUMBER_TYPES:
        raise InputError(
            f"the cloud's field {quote(field.name)} has the unknown type {field.datatype}"
        )
    kind = np.dtype((">" if cloud.is_bigendian else "<") + _NUMBER_TYPES[field.datatype])
    height, width, point_step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    if field.count > 1 or not 0 <= field.offset <= point_step - kind.itemsize:
        raise InputError(
            f"the cloud's field {quote(field.name)} is not one number within a point of "
            f"{point_step} bytes"
        )
    # Publishers of a single row often leave row_step at zero.
    row_step = int(cloud.row_step) or width * point_step
    data = memoryview(bytes(cloud.data) if isinstance(cloud.data, list) else cloud.data)
    overlap = height > 1 and row_step < width * point_step
    if overlap or data.nbytes < (height - 1) * row_step + width * point_step:
        raise InputError(
            f"the cloud's {data.nbytes} bytes do not hold {height} rows of {row_step} bytes, "
            f"each with {width} points of {point_step}"
        )
    return np.ndarray((height, width), kind, data, field.offset, (row_step, point_step)).ravel()
