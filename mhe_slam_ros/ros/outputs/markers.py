"""The picture for RViz: landmarks, labels, enclosures, the pose bound and sight lines."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import NDArray
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mhe_slam_ros.core.estimate import Estimate, Landmarks
from mhe_slam_ros.core.geometry import IDENTITY, compose
from mhe_slam_ros.core.measurements import Array, Pose

# config/mhe_slam.rviz draws the truth in grey, larger and underneath.
_BLUE = (0.1, 0.75, 1.0, 1.0)
_ORANGE = (0.90, 0.62, 0.0, 1.0)
_RED = (0.95, 0.25, 0.2, 1.0)
_PURPLE = (0.80, 0.47, 0.65, 1.0)
_WHITE = (0.95, 0.95, 0.95, 1.0)
_GREEN = (0.3, 0.85, 0.4, 0.8)
_BY_STATUS = {
    "mapped": ("landmarks", _BLUE),
    "anchor": ("anchors", _PURPLE),
    "conflict": ("conflicts", _RED),
}

# Python builds markers slowly, so only the nearest landmarks are drawn in full.
_MOST_IN_FULL = 100
_MOST_AS_DOTS = 2000
_CIRCLE_SIDES = 32
_LINE_WIDTH = 0.02
_HEIGHT = 0.05  # above the floor, where the truth is drawn
_HEADING_RAY = 1.0

Colour = tuple[float, float, float, float]


def draw(
    header: Header, landmarks: Landmarks, estimate: Estimate | None, mount: Pose | None
) -> MarkerArray:
    """The whole picture, which replaces the last one."""
    pose = (estimate.x, estimate.y, estimate.theta) if estimate else IDENTITY
    distances = np.hypot(*(landmarks.positions - pose[:2]).T)
    nearest = np.argsort(distances)[: min(int(np.isfinite(distances).sum()), _MOST_AS_DOTS)]

    markers = [Marker(header=header, action=Marker.DELETEALL)]
    for status, (name, colour) in _BY_STATUS.items():
        rows = nearest[landmarks.status[nearest] == status]
        markers += _shape(header, name, Marker.POINTS, 0.1, colour, landmarks.positions[rows])
    markers += _lines(header, "enclosures", _ORANGE, _edges(landmarks, nearest[:_MOST_IN_FULL]))
    markers += _labels(header, landmarks, nearest[:_MOST_IN_FULL].tolist())
    if estimate is not None:
        markers += _lines(header, "pose_bound", _ORANGE, _pose_bound(estimate))
        sensor = compose(pose, mount or IDENTITY)
        markers += _lines(header, "sight_lines", _GREEN, _rays(sensor, landmarks, estimate))
    return MarkerArray(markers=markers)


def _marker(header: Header, name: str, kind: int, size: float, colour: Colour) -> Marker:
    red, green, blue, alpha = colour
    # RViz warns of a size along an axis that the kind of marker does not use.
    axes = {Marker.LINE_LIST: "x", Marker.POINTS: "xy", Marker.TEXT_VIEW_FACING: "z"}[kind]
    return Marker(
        header=header,
        ns=name,
        type=kind,
        scale=Vector3(**dict.fromkeys(axes, size)),
        color=ColorRGBA(r=red, g=green, b=blue, a=alpha),
    )


def _shape(
    header: Header, name: str, kind: int, size: float, colour: Colour, points: Array
) -> list[Marker]:
    if len(points) == 0:
        return []
    marker = _marker(header, name, kind, size, colour)
    marker.points = [Point(x=x, y=y, z=_HEIGHT) for x, y in points.tolist()]
    return [marker]


def _lines(header: Header, name: str, colour: Colour, segments: Array) -> list[Marker]:
    """`segments` is n x 2 ends x 2. Those of no length, or with no place, are left out."""
    drawn = np.isfinite(segments).all(axis=(1, 2)) & (segments[:, 0] != segments[:, 1]).any(axis=1)
    ends = segments[drawn].reshape(-1, 2)
    return _shape(header, name, Marker.LINE_LIST, _LINE_WIDTH, colour, ends)


def _outlines(polygons: Array) -> Array:
    return np.stack([polygons, np.roll(polygons, -1, axis=-2)], axis=-2).reshape(-1, 2, 2)


def _edges(landmarks: Landmarks, rows: NDArray[np.intp]) -> Array:
    return _outlines(landmarks.enclosures[rows])


def _labels(header: Header, landmarks: Landmarks, rows: Iterable[int]) -> list[Marker]:
    labels = []
    for row in rows:
        label = _marker(header, "labels", Marker.TEXT_VIEW_FACING, 0.2, _WHITE)
        x, y = landmarks.positions[row].tolist()
        label.id, label.text = row, str(landmarks.ids[row])
        label.pose.position = Point(x=x, y=y + 0.3, z=_HEIGHT)
        labels.append(label)
    return labels


def _pose_bound(estimate: Estimate) -> Array:
    """A polygon round the circle of `bound_xy`, and the two edges of the heading's wedge."""
    centre = np.array([estimate.x, estimate.y])
    parts = [np.empty((0, 2, 2))]
    if math.isfinite(estimate.bound_xy):
        radius = estimate.bound_xy / math.cos(math.pi / _CIRCLE_SIDES)
        angles = np.linspace(0.0, math.tau, _CIRCLE_SIDES, endpoint=False)
        parts.append(_outlines(centre + radius * _directions(angles)))
    if estimate.bound_theta < math.pi:
        angles = estimate.theta + np.array([-estimate.bound_theta, estimate.bound_theta])
        parts.append(_fan(centre, centre + _HEADING_RAY * _directions(angles)))
    return np.concatenate(parts)


def _rays(sensor: Pose, landmarks: Landmarks, estimate: Estimate) -> Array:
    in_view = set(estimate.in_view)
    rows = [row for row, id in enumerate(landmarks.ids) if id in in_view]
    return _fan(np.array(sensor[:2]), landmarks.positions[rows])


def _directions(angles: Array) -> Array:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _fan(centre: Array, ends: Array) -> Array:
    return np.stack([np.broadcast_to(centre, ends.shape), ends], axis=1)
