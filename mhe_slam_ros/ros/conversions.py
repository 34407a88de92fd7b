"""Numbers to standard messages.

Every number passes through `float()`: rclpy sends an int in a float field as garbage.
"""

from __future__ import annotations

import array
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import KeyValue
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Vector3
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from mhe_slam_ros.io.messages.tf_bytes import Joint

_FIELD_TYPES = {
    "int32": PointField.INT32,
    "float32": PointField.FLOAT32,
    "float64": PointField.FLOAT64,
}
PLANAR_AXES = (0, 1, 5)  # x, y and yaw among the six of a ROS covariance
HUGE_VARIANCE = 1e12
_LAST_SECOND = 2**31 - 1


def to_time(stamp: float) -> Time:
    # A float holds a stamp of today to a quarter of a microsecond, so finer digits are noise.
    seconds, microseconds = divmod(round(stamp * 1e6), 1_000_000)
    return Time(sec=min(seconds, _LAST_SECOND), nanosec=microseconds * 1000)


def to_seconds(time: Time) -> float:
    return time.sec + time.nanosec * 1e-9


def to_header(stamp: float, frame: str) -> Header:
    return Header(stamp=to_time(stamp), frame_id=frame)


def to_quaternion(theta: float) -> Quaternion:
    return Quaternion(z=math.sin(theta / 2), w=math.cos(theta / 2))


def to_pose(pose: Sequence[float]) -> Pose:
    x, y, theta = map(float, pose)
    return Pose(position=Point(x=x, y=y), orientation=to_quaternion(theta))


def to_pose_stamped(header: Header, pose: Sequence[float]) -> PoseStamped:
    return PoseStamped(header=header, pose=to_pose(pose))


def to_transform(header: Header, child: str, pose: Sequence[float]) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    message.transform.translation = Vector3(x=float(pose[0]), y=float(pose[1]))
    message.transform.rotation = to_quaternion(pose[2])
    return message


def joint_to_transform(joint: Joint) -> TransformStamped:
    message = TransformStamped(child_frame_id=joint.child)
    header, at, turn = message.header, message.transform.translation, message.transform.rotation
    header.frame_id, (header.stamp.sec, header.stamp.nanosec) = joint.parent, joint.stamp
    at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w = joint.values
    return message


def to_covariance(planar: NDArray[Any]) -> NDArray[Any]:
    """The 36 numbers of a pose message, from a covariance over x, y and theta."""
    if not np.isfinite(planar).all():
        planar = np.eye(3) * HUGE_VARIANCE
    full = np.zeros((6, 6))
    full[np.ix_(PLANAR_AXES, PLANAR_AXES)] = planar
    return full.ravel()


def to_values(figures: Mapping[str, Any]) -> list[KeyValue]:
    return [
        KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in figures.items()
    ]


def to_cloud(header: Header, columns: Mapping[str, NDArray[Any]]) -> PointCloud2:
    """A point for each row of `columns`, which keep their own number types."""
    layout = np.dtype([(name, column.dtype.newbyteorder("<")) for name, column in columns.items()])
    points = np.empty(len(next(iter(columns.values()))), layout)
    fields, offset = [], 0
    for name, column in columns.items():
        points[name] = column
        datatype = _FIELD_TYPES[column.dtype.name]
        fields.append(PointField(name=name, offset=offset, datatype=datatype, count=1))
        offset += column.itemsize
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=fields,
        point_step=layout.itemsize,
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),  # rclpy checks any other sequence byte by byte
        is_dense=True,
    )
