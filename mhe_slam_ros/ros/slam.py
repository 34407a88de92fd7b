"""The estimator node: topics in, ticks, topics out."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Trigger

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.io import transforms
from mhe_slam_ros.io.config import config_file
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.maps.map_file import is_map_file, load_map
from mhe_slam_ros.ros.health.diagnostics import Diagnostics
from mhe_slam_ros.ros.health.estimate_health import EstimateHealth
from mhe_slam_ros.ros.health.findings import ERROR, WARN, Finding
from mhe_slam_ros.ros.health.input_health import input_findings
from mhe_slam_ros.ros.inputs.sensors import Inputs
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.outputs.map_keeper import MapKeeper
from mhe_slam_ros.ros.outputs.publishers import Outputs
from mhe_slam_ros.ros.runtime.parameters import declare_parameters, take_parameters
from mhe_slam_ros.ros.throttle import Throttle

if TYPE_CHECKING:
    from mhe_slam_ros.ros.frames import Frames

_NO_TF = "tf2_ros is not installed: map to odom is not broadcast, and mounts come from parameters"


class SlamNode:
    def __init__(self) -> None:
        self.node = node = Node("mhe_slam")
        self._config = config = Config.from_dict(config_file.tidy(take_parameters(node)))
        _check_frames(config)
        declare_parameters(node, config)

        warnings: list[str] = []
        anchors = read_anchors(config.anchors_file, warnings) if config.anchors_file else []
        map_path = Path(config.map_file).expanduser() if config.map_file else None
        saved, datum = load_map(map_path) if map_path and map_path.exists() else (None, None)
        if datum is None and config.anchors_file and is_map_file(config.anchors_file):
            datum = load_map(config.anchors_file)[1]
        try:
            self._live = live = LiveEstimator(config, anchors, saved)
        except InputError as error:
            raise InputError(f"{map_path}: {error}" if saved else str(error)) from None

        self._frames = frames = _open_frames(node, config)
        self._inputs = Inputs(node, config, frames.lookup if frames else None, datum)
        self._outputs = Outputs(node, config, live)
        self._keeper = map_path and MapKeeper(
            map_path, config.map_save_period, live, self._inputs.reader
        )
        self._health = EstimateHealth(config, live)
        self._diagnostics = Diagnostics(node, live, self._inputs)
        self._reports = Throttle(config.diagnostics_period)
        self._flushed_at_tick = 0
        node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, qos_profile_sensor_data
        )
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/save_map", self._on_save_map)

        topics = ", ".join(f"{role} on {topic.name}" for role, topic in self._inputs.topics.items())
        loaded = f"; {len(saved.ids)} landmarks from {map_path}" if saved else ""
        node.get_logger().info(f"{config.scheme} MHE at {config.frequency:g} Hz; {topics}{loaded}")
        self._diagnostics.say_once(warnings if frames else [_NO_TF, *warnings])

    def work(self) -> bool:
        self._estimate()
        self._flush_when_quiet()
        self._outputs.publish_the_rest()
        if self._keeper:
            self._keeper.save_if_due()
        if self._reports.is_due():
            with self._reports.working():
                self._report()
        return True

    def close(self) -> None:
        self._estimate()
        if self._keeper:
            self._keeper.close()
            if self._keeper.failure:
                self.node.get_logger().error(self._keeper.failure)
            else:
                self.node.get_logger().info(f"saved the map to {self._keeper.path}")
        self._live.estimator.close()
        self.node.destroy_node()

    def _estimate(self) -> None:
        self._inputs.receive()
        if self._frames:
            self._frames.receive()
        for measurement in self._inputs.measurements():
            self._live.add(measurement)
        for event in self._live.advance():
            if isinstance(event, Estimate):
                self._outputs.publish_tick(event)
                self._health.note(event)
                if self._frames:
                    self._frames.broadcast(event)
            else:
                self._outputs.trail.clear()
                if self._frames and event.seconds < 0:
                    self._frames.forget_time()

    def _flush_when_quiet(self) -> None:
        """At the end of a bag no later tick brings the last sightings to the map."""
        live, odometry = self._live, self._inputs.topics["odometry"]
        taken = live.ticks + live.taken["observations"]
        if taken != self._flushed_at_tick and odometry.is_quiet(self._config.sensor_timeout):
            live.estimator.flush()
            self._flushed_at_tick = taken

    def _report(self) -> None:
        self._diagnostics.say_once(self._inputs.reader.warnings + self._live.estimator.warnings)
        self._health.review()
        findings = {
            "inputs": list(input_findings(self.node, self._config, self._inputs)),
            "pose": list(self._health.pose()),
            "map": list(self._health.map()),
            "ticks": list(self._health.ticks()),
        }
        if self._frames and (trouble := self._frames.trouble()):
            findings["pose"].append(Finding(WARN, "tf", trouble))
        if self._keeper and self._keeper.failure:
            text = f"{self._keeper.failure}; the node goes on, and will try again"
            findings["map"].append(Finding(ERROR, "save", text))
        self._diagnostics.report(findings)

    def _on_initial_pose(self, message: Any) -> None:
        pose, frame = message.pose.pose, transforms.frame_name(message.header.frame_id)
        try:
            if frame not in ("", transforms.frame_name(self._config.map_frame)):
                raise InputError(f"it is in {quote(frame)}; set RViz's fixed frame to the map's")
            x, y, _ = transforms.point_of(pose.position)
            turn = transforms.rotation(transforms.quaternion_of(pose.orientation))
        except InputError as error:
            self._inputs.counts["dropped_bad_messages"] += 1
            self.node.get_logger().warning(f"ignored initialpose: {error}", throttle_duration_sec=1)
            return
        self._live.reset_pose((x, y, transforms.yaw_of(turn)))
        self._outputs.trail.clear()
        self.node.get_logger().info(f"the pose starts afresh near ({x:.2f}, {y:.2f})")

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._live.reset()
        self._outputs.trail.clear()
        self._health.forget_landmarks()
        response.success, response.message = True, "cleared the pose and the map"
        self.node.get_logger().info(response.message)
        return response

    def _on_save_map(self, request: Any, response: Any) -> Any:
        if not self._keeper:
            response.message = "there is no file to save to; start the node with 'map_file'"
            return response
        self._keeper.save_now()
        response.success = self._keeper.failure is None
        response.message = self._keeper.failure or f"saved the map to {self._keeper.path}"
        return response


def _check_frames(config: Config) -> None:
    frames = (config.map_frame, config.odom_frame, config.base_link_frame)
    if len(set(map(transforms.frame_name, frames))) < len(frames):
        raise InputError(
            f"parameters 'map_frame', 'odom_frame' and 'base_link_frame' must differ, not {frames}"
        )


def _open_frames(node: Node, config: Config) -> Frames | None:
    if importlib.util.find_spec("tf2_ros") is None:
        return None
    from mhe_slam_ros.ros.frames import Frames

    return Frames(node, config)
