"""Detections on a tf topic, which is how apriltag_ros reports where its tags are."""

from __future__ import annotations

import re
from collections import defaultdict
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.io.messages.detections import Detections, check_count, landmark_id
from mhe_slam_ros.io.messages.fields import seconds
from mhe_slam_ros.io.transforms import frame_name

_FAMILY_AND_NUMBER = re.compile(r".:[0-9]+$")  # tag36h11:3
_CAMERA = re.compile(r"optical|camera|(^|[_/])cam([_/0-9]|$)", re.IGNORECASE)
_ROBOT_PART = re.compile(r"link|frame$|footprint|imu|gyro|accel|lens", re.IGNORECASE)


def is_tf(message: Any) -> bool:
    # fiducial_msgs has a list of the same name, under a header.
    return hasattr(message, "transforms") and not hasattr(message, "header")


def read_tags(message: Any, config: Config) -> list[Detections]:
    check_count(len(message.transforms))
    groups = defaultdict(list)
    for each in message.transforms:
        parent, child = frame_name(each.header.frame_id), frame_name(each.child_frame_id)
        if is_tag(parent, child, config):
            groups[seconds(each.header), parent].append((child, each.transform.translation))
    return [
        Detections(
            stamp,
            parent,
            [landmark_id(child) for child, _ in tags],
            {axis: np.array([float(getattr(at, axis)) for _, at in tags]) for axis in "xyz"},
            from_camera=parent != frame_name(config.base_link_frame),
        )
        for (stamp, parent), tags in groups.items()
    ]


def is_tag(parent: str, child: str, config: Config) -> bool:
    fixed = (frame_name(config.map_frame), frame_name(config.odom_frame))
    if parent in fixed or child in (*fixed, frame_name(config.base_link_frame)):
        return False
    if config.landmarks.frames:
        patterns = config.landmarks.frames.replace(",", " ").split()
        return any(fnmatchcase(child, frame_name(pattern)) for pattern in patterns)
    if _FAMILY_AND_NUMBER.search(child):
        return True
    # A renamed tag hangs from a camera, and is not named like a part of one.
    return bool(_CAMERA.search(parent)) and not (_CAMERA.search(child) or _ROBOT_PART.search(child))
