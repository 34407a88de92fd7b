"""Parameters of the live node."""

from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import flag, integer, number, text

# These can be set while the node runs, since no estimate depends on them.
SETTABLE = (
    "publish_tf",
    "transform_time_offset",
    "warn_pose_bound",
    "diagnostics_period",
    "map_save_period",
    "path_length",
    "map_file",
)


@dataclass(frozen=True, kw_only=True)
class NodeParameters:
    managed: bool = flag(False, "Whether the node waits for lifecycle transitions.")
    map_frame: str = text("map", "Frame of the map and of the published pose.")
    odom_frame: str = text("odom", "Frame of the odometry.")
    base_link_frame: str = text("base_link", "Frame of the robot's base.")
    publish_tf: bool = flag(True, "Whether to broadcast map to odom.")
    transform_timeout: float = number(
        0.5, "Seconds for which a message waits for its sensor's transform.", 0.0, 60.0
    )
    transform_time_offset: float = number(
        0.2,
        "Seconds by which map to odom is dated ahead, so that lookups need not wait.",
        0.0,
        60.0,
    )
    warn_pose_bound: float | None = number(
        None, "Pose bound, in m, above which the diagnostics turn to WARN."
    )
    diagnostics_period: float = number(1.0, "Seconds between diagnostics.", 0.05, 3600.0)
    map_save_period: float = number(5.0, "Seconds between saves of a map that has changed.", 0.01)
    path_length: int = integer(2000, "Most poses in the published path.", 1, 100_000)
