"""Messages as a robot's drivers would send them, and readers for what the nodes publish."""

import math

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import (
    PoseArray,
    PoseStamped,
    PoseWithCovarianceStamped,
    Quaternion,
    Vector3Stamped,
)
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from mhe_slam_ros.ros.conversions import to_cloud, to_header, to_pose, to_quaternion, to_time

__all__ = [
    "Clock",
    "DiagnosticArray",
    "DiagnosticStatus",
    "Imu",
    "Marker",
    "MarkerArray",
    "NavSatFix",
    "Odometry",
    "Path",
    "PointCloud2",
    "PoseArray",
    "PoseStamped",
    "PoseWithCovarianceStamped",
    "Quaternion",
    "Vector3Stamped",
    "to_header",
    "to_pose",
    "to_quaternion",
]


def odometry(stamp, pose, frame="odom"):
    message = Odometry(header=to_header(stamp, frame), child_frame_id="base_link")
    message.pose.pose = to_pose(pose)
    return message


def fix(stamp, pose, frame="map"):
    message = PoseWithCovarianceStamped(header=to_header(stamp, frame))
    message.pose.pose = to_pose(pose)
    return message


def cloud(stamp, ids, values, names=("bearing",), frame="base_link"):
    columns = dict(zip(names, np.reshape(values, (-1, len(names))).T, strict=True))
    return to_cloud(to_header(stamp, frame), columns | {"id": np.array(ids, np.int32)})


def clock(stamp):
    return Clock(clock=to_time(stamp))


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def planar(pose):
    return pose.position.x, pose.position.y, 2 * math.atan2(pose.orientation.z, pose.orientation.w)


def points(cloud):
    """A cloud as a structured array, going by its own description of itself."""
    formats = {5: "<i4", 7: "<f4", 8: "<f8"}
    layout = {
        "names": [field.name for field in cloud.fields],
        "formats": [formats[field.datatype] for field in cloud.fields],
        "offsets": [field.offset for field in cloud.fields],
        "itemsize": cloud.point_step,
    }
    return np.frombuffer(bytes(cloud.data), np.dtype(layout), cloud.width * cloud.height)


def errors(points, truth):
    """The distance of each point of the map from where `truth` has its ID."""
    return np.array([math.dist((p["x"], p["y"]), truth[int(p["id"])]) for p in points])


def assert_within_bounds(points, truth):
    """Every point has a bound, and the truth is within it."""
    assert len(points) and np.isfinite(points["bound"]).all(), points
    assert (errors(points, truth) <= points["bound"]).all(), (points, errors(points, truth))
