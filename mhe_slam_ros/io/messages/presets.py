"""Where each detector keeps its detections. A type is known by its fields, not by its name."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mhe_slam_ros.core.config.inputs import Fields

MEASURED = ("position", "bearing", "range", "pitch")


@dataclass(frozen=True)
class Layout:
    """Paths to the fields. With no `list` they start at the message, not at one detection."""

    list: str | None = None
    id: str | None = None
    position: str | None = None
    bearing: str | None = None
    range: str | None = None
    pitch: str | None = None
    mount: str | None = None  # always starts at the message

    def measured(self) -> dict[str, str]:
        return {role: path for role in MEASURED if (path := getattr(self, role))}

    def paths(self) -> tuple[str, ...]:
        """To all that is read of a detection, the ID first."""
        return (*filter(None, [self.id]), *self.measured().values())


PRESETS = (
    # vision_msgs/Detection3DArray
    Layout("detections", "id", "bbox.center.position"),
    # isaac_ros_apriltag_interfaces/AprilTagDetectionArray, and ROS 1's apriltag_ros
    Layout("detections", "id", "pose.pose.pose.position"),
    # aruco_opencv_msgs/ArucoDetection
    Layout("markers", "marker_id", "pose.position"),
    # aruco_msgs/MarkerArray
    Layout("markers", "id", "pose.pose.position"),
    # visualization_msgs/MarkerArray
    Layout("markers", "id", "pose.position"),
    # ros2_aruco_interfaces/ArucoMarkers and, without the IDs, geometry_msgs/PoseArray
    Layout(None, "marker_ids", "poses[].position"),
    # cartographer_ros_msgs/LandmarkList; some releases name the list in the singular
    Layout("landmarks", "id", "tracking_from_landmark_transform.position"),
    Layout("landmark", "id", "tracking_from_landmark_transform.position"),
    # rtabmap_msgs/LandmarkDetections
    Layout("landmarks", "id", "pose.pose.position"),
    # mrpt_msgs/ObservationRangeBearing
    Layout("sensed_data", "id", None, "yaw", "range", "pitch", "sensor_pose_on_robot"),
)


def layouts(fields: Fields, with_ids: bool) -> list[Layout]:
    """The layouts to try: each preset with the user's `fields` laid over it, then those alone."""
    stated = {role: path for role, path in vars(fields).items() if path}
    if stated.keys() & MEASURED:
        stated = dict.fromkeys(MEASURED) | stated
    candidates = [replace(preset, **stated) for preset in (*PRESETS, Layout())]
    usable = (each if with_ids else replace(each, id=None) for each in candidates)
    return list(
        dict.fromkeys(each for each in usable if each.measured() and (each.id or not with_ids))
    )
