"""ROS messages to measurements, by field names, for rclpy's and rosbags' objects alike."""

from mhe_slam_ros.io.messages.fixes import NoGpsFix
from mhe_slam_ros.io.messages.reader import MessageReader

__all__ = ["MessageReader", "NoGpsFix"]
