"""Parameters that say where measurements are found, live and in bags."""

from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import section, text, vector


@dataclass(frozen=True, kw_only=True)
class OdometryInput:
    topic: str = text("odom", "Topic of the odometry.")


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
