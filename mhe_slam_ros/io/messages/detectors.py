"""Detections in a detector's own type of message."""

from __future__ import annotations

from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.messages.detections import (
    Detections,
    check_count,
    choose_columns,
    landmark_id,
)
from mhe_slam_ros.io.messages.fields import MISSING, describe, find, is_list, seconds
from mhe_slam_ros.io.messages.notes import Notes
from mhe_slam_ros.io.messages.presets import Layout, layouts
from mhe_slam_ros.io.sensors import Source
from mhe_slam_ros.io.transforms import point_of, quaternion_of, rigid

# visualization_msgs/Marker
_DELETING_ACTIONS = (2, 3)
_DRAWING_TYPES = (4, 5, 6, 7, 8, 9, 11)  # lines, lists and labels: the pose is not the landmark's


class DetectorReader:
    def __init__(self, source: Source, notes: Notes) -> None:
        self._source, self._landmarks = source, source.config.landmarks
        self._notes = notes
        self._layouts = layouts(self._landmarks.fields, source.needs_ids)

    def read(self, message: Any) -> list[Detections]:
        layout = next((each for each in self._layouts if self._fits(each, message)), None)
        if layout is None:
            raise InputError(self._why_nothing_fits(message))
        if not self._is_sighting(message):
            return []
        if layout.list is None:
            return self._gather(message, layout, _origin(message, message), None)

        items = find(message, layout.list)
        check_count(len(items))
        groups = defaultdict(list)
        for item in filter(self._is_sighting, items):
            groups[_origin(message, item)].append(item)
        return [
            detections
            for origin, group in groups.items()
            for detections in self._gather(message, layout, origin, group)
        ]

    def _fits(self, layout: Layout, message: Any) -> bool:
        sample = message
        if layout.list is not None:
            items = find(message, layout.list)
            if not is_list(items):
                return False
            if len(items) == 0:
                return True
            sample = items[0]
        paths = list(layout.paths())
        if layout.position and not self._landmarks.fields.position:
            # A Detection2DArray has the same path to its pixels, but no z.
            paths.append(f"{layout.position}.z")
        return all(find(sample, path) is not MISSING for path in paths)

    def _is_sighting(self, item: Any) -> bool:
        if not (hasattr(item, "action") and hasattr(item, "ns")):
            return True
        if item.action in _DELETING_ACTIONS:
            return False
        if getattr(item, "type", None) in _DRAWING_TYPES:
            self._notes.skip(1, "the marker is a line, a list or a label")
            return False
        return True

    def _gather(
        self, message: Any, layout: Layout, origin: tuple[float | None, str], items: Any
    ) -> list[Detections]:
        """From `items`; or, if they are None, from parallel arrays or a message of just one."""
        source = message if items is None else items
        single = items is None and _is_one_detection(message, layout)

        def column(path: str) -> Any:
            values = find([source] if single else source, path)
            if not is_list(values):
                raise InputError(f"{quote(path)} does not give a value for each detection")
            return values

        leading = layout.paths()[0]
        check_count(count := len(column(leading)))
        columns: dict[str, Array] = {}
        for role, path in layout.measured().items():
            values = column(path)
            if len(values) != count:
                what = "IDs" if layout.id else f"of {quote(leading)}"
                raise InputError(
                    f"the message has {count} {what}, but {len(values)} of {quote(path)}"
                )
            if len(values) == 0:
                return []
            columns |= _numbers(role, path, values)

        wanted = choose_columns(self._landmarks.model, set(columns))
        if wanted is None:
            raise InputError(
                f"the message gives only {' and '.join(layout.measured())}, which is too little "
                f"for '{self._source.label}.model: {self._landmarks.model}'"
            )
        ids: list[LandmarkId | None] = [None] * count
        if layout.id:
            ids = [landmark_id(value) for value in column(layout.id)]
        used = {name: columns[name] for name in wanted}
        return [Detections(*origin, ids, used, _own_mount(message, layout))]

    def _why_nothing_fits(self, message: Any) -> str:
        fields, own = self._landmarks.fields, self._source.label
        lists = [fields.list] if fields.list else [each.list or "" for each in self._layouts]
        items: Any = next((found for path in lists if is_list(found := find(message, path))), [])
        sample = items[0] if len(items) else message
        if fields.list and sample is message and not is_list(find(message, fields.list)):
            return f"'{own}.fields.list' is {quote(fields.list)}, no list in {describe(sample)}"
        for role, path in vars(fields).items():
            is_read = role != "list" and (role != "id" or self._source.needs_ids)
            if path and is_read and find(sample, path) is MISSING:
                return f"'{own}.fields.{role}' is {quote(path)}, not in {describe(sample)}"
        if hasattr(sample, "homography"):
            return f"apriltag_ros's detections hold pixels only; set '{own}.topic' to /tf"
        if any(self._fits(each, message) for each in layouts(fields, with_ids=False)):
            return (
                f"no ID is known in {describe(sample)}; set '{own}.fields.id' or, "
                + self._source.without_ids
            )
        if not self._source.needs_ids:
            return (
                f"no position is known in {describe(sample)}; set '{own}.fields.list', and "
                "'.position' or '.bearing' and '.range'"
            )
        return (
            f"no ID and position are known in {describe(sample)}; set '{own}.fields.list', "
            f"'.id', and '.position' or '.bearing' and '.range'"
        )


def _is_one_detection(message: Any, layout: Layout) -> bool:
    """Rather than parallel arrays. One position may itself be an array of numbers."""
    leading = layout.paths()[0]
    found = find(message, leading)
    if not is_list(found):
        return True
    return leading == layout.position and len(found) > 0 and isinstance(found[0], Real)


def _origin(message: Any, item: Any) -> tuple[float | None, str]:
    """The stamp and frame of a detection: its own where it fills them in, or the message's."""
    headers = [owner.header for owner in (item, message) if hasattr(owner, "header")]
    if not headers:
        return None, ""
    stamp = seconds(headers[0]) or seconds(headers[-1])
    return stamp, headers[0].frame_id or headers[-1].frame_id


def _numbers(role: str, path: str, values: Any) -> dict[str, Array]:
    if role != "position":
        names, rows = [role], [[value] for value in values]
    elif is_list(values[0]):
        names, rows = ["x", "y", "z"][: len(values[0])], values
    else:
        names = ["x", "y", "z"] if hasattr(values[0], "z") else ["x", "y"]
        rows = [[getattr(point, axis, None) for axis in names] for point in values]
    table = np.array(rows)
    if table.dtype.kind not in "fiu" or table.shape != (len(values), len(names)):
        wanted = "a point with x and y" if role == "position" else "a number"
        raise InputError(f"the {role} at {quote(path)} is not {wanted}, but {quote(values[0])}")
    return dict(zip(names, table.astype(float).T, strict=True))


def _own_mount(message: Any, layout: Layout) -> Array | None:
    """The mount that the message states. One that was left at its default states nothing."""
    pose = find(message, layout.mount) if layout.mount else MISSING
    if pose is MISSING:
        return None
    position, turn = point_of(pose.position), pose.orientation
    if turn.x or turn.y or turn.z:
        return rigid(position, quaternion_of(turn))
    return rigid(position, (0.0, 0.0, 0.0, 1.0)) if any(position) else None
