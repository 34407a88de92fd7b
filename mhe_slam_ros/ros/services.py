"""What users ask of the running estimator: its services, and `initialpose`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import SetBool, Trigger

from mhe_slam_ros.core.errors import InputError

if TYPE_CHECKING:
    from mhe_slam_ros.ros.pipeline import Pipeline


def offer_services(node: Node, pipeline: Pipeline) -> None:
    def offer(kind: type, name: str, act: Callable[[Any], str]) -> None:
        def answer(request: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, act(request)
                node.get_logger().info(response.message)
            except InputError as error:
                response.success, response.message = False, str(error)
                node.get_logger().warning(f"{name}: {error}")
            return response

        node.create_service(kind, name, answer)

    offer(Trigger, "~/reset", lambda _: pipeline.reset())
    offer(Trigger, "~/save_map", lambda _: pipeline.store.save())
    offer(Trigger, "~/load_map", lambda _: pipeline.load_map())
    offer(SetBool, "~/pause", lambda request: pipeline.pause_mapping(request.data))
    node.create_subscription(
        PoseWithCovarianceStamped,
        "initialpose",
        lambda message: pipeline.take_initial_pose(message),
        qos_profile_sensor_data,
    )
