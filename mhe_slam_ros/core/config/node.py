"""Parameters of the live node."""

from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import flag, number, text


@dataclass(frozen=True, kw_only=True)
class NodeParameters:
    map_frame: str = text("map", "Frame of the map and of the published pose.")
    odom_frame: str = text("odom", "Frame of the odometry.")
    base_link_frame: str = text("base_link", "Frame of the robot's base.")
    publish_tf: bool = flag(True, "Whether to broadcast map to odom.")
    transform_timeout: float = number(0.0, "Seconds to wait for a sensor's transform.", low=0.0)
