"""Parameters that say where measurements are found, live and in bags."""

import math
from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import choice, number, section, text, vector


@dataclass(frozen=True, kw_only=True)
class OdometryInput:
    topic: str = text("odom", "Topic of the odometry, or `/tf` to take it from tf.")


@dataclass(frozen=True, kw_only=True)
class PoseInput:
    topic: str | None = text("pose", "Topic of the pose fixes.")
    datum: tuple[float, ...] | None = vector(
        ("latitude", "longitude", "altitude"),
        "Origin of the east-north map frame, in degrees and metres. Unset: the first GPS fix.",
    )


@dataclass(frozen=True, kw_only=True)
class HeadingInput:
    topic: str | None = text(None, "Topic of an IMU whose orientation gives the heading.")
    mount_rpy: tuple[float, ...] | None = vector(
        ("roll", "pitch", "yaw"), "How the IMU is turned on the base. Unset: from tf, else not."
    )
    offset: float = number(
        0.0,
        "The map heading at which the IMU reads zero, rad: declination, or a zero at north.",
        -math.tau,
        math.tau,
    )


@dataclass(frozen=True, kw_only=True)
class Fields:
    list: str | None = text(None, "Dotted path to the list of detections in a message.")
    id: str | None = text(None, "Path to the ID in one detection.")
    position: str | None = text(None, "Path to the x, y, z position in one detection.")
    bearing: str | None = text(None, "Path to the bearing in one detection.")
    range: str | None = text(None, "Path to the range in one detection.")


@dataclass(frozen=True, kw_only=True)
class LandmarksInput:
    topic: str = text("observations", "Topic of the landmark observations.")
    fields: Fields = section(Fields)
    frames: str | None = text(
        None, "On a tf topic, the child frames that are tags: names or wildcards, with commas."
    )
    axes: str = choice(
        ("auto", "optical", "body"),
        "Where the mount is not from tf: z forward, x forward, or by the frame's name.",
    )
    tilt: float = number(
        0.0, "Where the mount is not from tf: how far the sensor looks down, rad.", -1.6, 1.6
    )
