"""Messages and bags made for tests, with rosbags and no ROS."""

import math
from functools import cache

import numpy as np
import pytest

from mhe_slam_ros import Config
from mhe_slam_ros.io.messages import MessageReader

pytest.importorskip("rosbags")

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

HEADER = "std_msgs/Header header"
POSE = "geometry_msgs/Pose"
COVARIANT = "geometry_msgs/PoseWithCovariance"

# The detectors' types, cut down to the fields on the way to an ID or a position, and a few decoys.
DEFINITIONS = {
    "vision_msgs/BoundingBox3D": f"{POSE} center; geometry_msgs/Vector3 size",
    "vision_msgs/ObjectHypothesis": "string class_id; float64 score",
    "vision_msgs/ObjectHypothesisWithPose": f"ObjectHypothesis hypothesis; {COVARIANT} pose",
    "vision_msgs/Detection3D": (
        f"{HEADER}; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string id"
    ),
    "vision_msgs/Detection3DArray": f"{HEADER}; Detection3D[] detections",
    "aruco_opencv_msgs/MarkerPose": f"uint16 marker_id; {POSE} pose",
    "aruco_opencv_msgs/ArucoDetection": f"{HEADER}; MarkerPose[] markers",
    "aruco_msgs/Marker": f"{HEADER}; uint32 id; {COVARIANT} pose",
    "aruco_msgs/MarkerArray": f"{HEADER}; Marker[] markers",
    "ros2_aruco_interfaces/ArucoMarkers": f"{HEADER}; int64[] marker_ids; {POSE}[] poses",
    "isaac_ros_apriltag_interfaces/AprilTagDetection": (
        f"int32 id; geometry_msgs/Point center; {COVARIANT}Stamped pose"
    ),
    "isaac_ros_apriltag_interfaces/AprilTagDetectionArray": (
        f"{HEADER}; AprilTagDetection[] detections"
    ),
    "cartographer_ros_msgs/LandmarkEntry": f"string id; {POSE} tracking_from_landmark_transform",
    "cartographer_ros_msgs/LandmarkList": f"{HEADER}; LandmarkEntry[] landmarks",
    "cartographer_ros_msgs/OldLandmarkList": f"{HEADER}; LandmarkEntry[] landmark",
    "rtabmap_msgs/LandmarkDetection": f"{HEADER}; int32 id; {COVARIANT} pose",
    "rtabmap_msgs/LandmarkDetections": f"{HEADER}; LandmarkDetection[] landmarks",
    "mrpt_msgs/Sighting": "float64 range; float64 yaw; float64 pitch; int32 id",
    "mrpt_msgs/ObservationRangeBearing": (
        f"{HEADER}; {POSE} sensor_pose_on_robot; Sighting[] sensed_data"
    ),
    "apriltag_ros/AprilTagDetection": f"int32[] id; {COVARIANT}Stamped pose",
    "apriltag_ros/AprilTagDetectionArray": f"{HEADER}; AprilTagDetection[] detections",
    "farm_msgs/Pole": "string label; float32 angle; float32 distance; float64[3] at",
    "farm_msgs/Poles": f"{HEADER}; Pole[] poles",
    "farm_msgs/BarePoles": "Pole[] poles",
}
LEVEL = (0.0, 0.0, 0.0, 1.0)
OPTICAL = (-0.5, 0.5, -0.5, 0.5)  # an optical frame that looks along its parent's x


def full_name(kind):
    return kind.replace("/", "/msg/")


def definition(kind):
    return DEFINITIONS[kind].replace("; ", "\n") + "\n"


@cache
def typestore(ros1=False):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    texts = {kind: definition(kind) for kind in DEFINITIONS}
    if ros1:
        texts["tf2_msgs/TFMessage"] = "geometry_msgs/TransformStamped[] transforms"
    types = {}
    for kind, text in texts.items():
        types |= get_types_from_msg(text, full_name(kind))
    store.register(types)
    return store


def make(kind, **values):
    """A message from nested dicts; what is left out is zero or empty. A tuple is x, y, z, w."""
    return _message(full_name(kind), values)


def _message(name, values):
    if isinstance(values, tuple):
        values = dict(zip("xyzw", values, strict=False))
    fields = dict(typestore().fielddefs[name][1])
    assert values.keys() <= fields.keys(), name
    return typestore().types[name](**{key: _field(*fields[key], values.get(key)) for key in fields})


def _field(node, detail, value):
    if node == Nodetype.NAME:
        return _message(detail, value or {})
    if node == Nodetype.BASE:
        return value if value is not None else "" if detail[0] == "string" else 0
    (inner, kind), length = detail
    if inner == Nodetype.NAME:
        return [_message(kind, item) for item in value or []]
    return np.array([0] * (length * (node == Nodetype.ARRAY)) if value is None else value, kind[0])


def header(stamp=5.0, frame=""):
    sec, nanosec = divmod(round(stamp * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def turn(yaw):
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def pose(position=(0.0, 0.0, 0.0), orientation=LEVEL):
    return {"position": position, "orientation": orientation}


def odometry(stamp=5.0, position=(0.0, 0.0), orientation=LEVEL, child="base_link"):
    at = {"pose": pose(position, orientation)}
    return make("nav_msgs/Odometry", header=header(stamp, "odom"), child_frame_id=child, pose=at)


def gps(latitude=47.0, longitude=8.0, altitude=400.0, status=0, stamp=5.0, frame="", **more):
    place = {"latitude": latitude, "longitude": longitude, "altitude": altitude}
    heading = header(stamp, frame)
    return make("sensor_msgs/NavSatFix", header=heading, status={"status": status}, **place, **more)


def aruco(tags, stamp=5.0, frame="base_link"):
    markers = [{"marker_id": id, "pose": pose(position)} for id, position in tags.items()]
    return make("aruco_opencv_msgs/ArucoDetection", header=header(stamp, frame), markers=markers)


def tf(*joints, stamp=5.0):
    """Each joint is (parent, child, translation, rotation)."""
    transforms = [
        {
            "header": header(stamp, parent),
            "child_frame_id": child,
            "transform": {"translation": translation, "rotation": rotation},
        }
        for parent, child, translation, rotation in joints
    ]
    return make("tf2_msgs/TFMessage", transforms=transforms)


def reader(settings=(), lookup=None, datum=None):
    config = Config.from_dict({"landmarks.model": "position", **dict(settings)})
    return MessageReader(config, lookup, datum)


def in_base(observations):
    """Where `position` observations put their landmarks, by ID."""
    x, y, theta = observations.mount or (0.0, 0.0, 0.0)
    points = complex(x, y) + np.exp(1j * theta) * (observations.values @ [1, 1j])
    return {id: (at.real, at.imag) for id, at in zip(observations.ids, points, strict=True)}


def write_bag(folder, records, storage="mcap", definitions=None):
    """Each record is (topic, time received, message), and optionally the bytes to store for it.

    `definitions` replaces the embedded text of some types.
    """
    ros1 = storage == "ros1"
    path = folder / ("run.bag" if ros1 else "run")
    if ros1:
        writer = rosbag1.Writer(path)
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
    connections = {}
    with writer:
        for topic, received, message, *damaged in sorted(records, key=lambda record: record[1]):
            kind = message.__msgtype__
            if topic not in connections:
                source = {"typestore": typestore(ros1)}
                if kind in (definitions or {}):
                    source = {"msgdef": definitions[kind], "rihs01": "RIHS01_" + "0" * 64}
                connections[topic] = writer.add_connection(topic, kind, **source)
            data = typestore().serialize_cdr(message, kind)
            if ros1:
                data = typestore().cdr_to_ros1(data, kind)
            writer.write(connections[topic], round(received * 1e9), damaged[0] if damaged else data)
    return path
