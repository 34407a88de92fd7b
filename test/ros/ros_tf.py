"""tf as the rest of a robot sees it: a real tf2 buffer, and a publisher of odometry."""

import math

import ros_messages as msg
import tf2_ros
from rclpy.duration import Duration
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from mhe_slam_ros.ros.conversions import to_transform


def transforms(stamp, *joints):
    """Each joint is (parent, child, planar pose)."""
    return TFMessage(
        transforms=[
            to_transform(msg.to_header(stamp, parent), child, pose)
            for parent, child, pose in joints
        ]
    )


class TfUser:
    def __init__(self, graph, namespace=""):
        self.graph = graph
        self.map_to_odom = []
        self.buffer = tf2_ros.Buffer(Duration(seconds=1000))
        self._publisher = graph.publisher(TFMessage, f"{namespace}/tf")
        self._static = graph.publisher(TFMessage, f"{namespace}/tf_static", latched=True)
        graph.node.create_subscription(TFMessage, f"{namespace}/tf", self._hear, 1000)

    def connect(self, subscriptions=1):
        """Waits for the estimator's subscriptions. One more is this listener's."""
        self.graph.wait_for(
            lambda: (
                self._publisher.get_subscription_count() > subscriptions
                and self._static.get_subscription_count()
            ),
            "the estimator on tf",
        )
        assert self._static.wait_for_all_acked()

    def send(self, stamp, *joints):
        self._publisher.publish(transforms(stamp, *joints))

    def send_static(self, *joints):
        message = transforms(0.0, *joints)
        self._static.publish(message)
        for each in message.transforms:
            self.buffer.set_transform_static(each, "test")

    def pose_at(self, stamp):
        """map to base_link, once tf has it."""
        seconds, microseconds = divmod(round(stamp * 1e6), 10**6)
        frames = ("map", "base_link", Time(seconds=seconds, nanoseconds=1000 * microseconds))
        self.graph.wait_for(lambda: self.buffer.can_transform(*frames), f"tf at {stamp}")
        found = self.buffer.lookup_transform(*frames).transform
        at, turn = found.translation, found.rotation
        return at.x, at.y, 2 * math.atan2(turn.z, turn.w)

    def _hear(self, message):
        for each in message.transforms:
            self.buffer.set_transform(each, "test")
            if each.child_frame_id == "odom":
                self.map_to_odom.append(each)
