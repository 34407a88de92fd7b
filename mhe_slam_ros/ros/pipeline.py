"""The work of the estimator node: topics in, ticks, topics out."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

from rclpy.node import Node

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.io import transforms
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.report.run import matches_by_place
from mhe_slam_ros.ros.health.diagnostics import Diagnostics
from mhe_slam_ros.ros.health.estimate_health import EstimateHealth
from mhe_slam_ros.ros.health.findings import OK, WARN, Finding
from mhe_slam_ros.ros.health.input_health import input_findings, topic_findings
from mhe_slam_ros.ros.inputs.pacer import ClockJump
from mhe_slam_ros.ros.inputs.sensors import Inputs
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.map_store import MapStore, read_map
from mhe_slam_ros.ros.outputs.map_keeper import map_path
from mhe_slam_ros.ros.outputs.navigation import NavigationOutputs
from mhe_slam_ros.ros.outputs.publishers import Outputs
from mhe_slam_ros.ros.services import offer_services
from mhe_slam_ros.ros.throttle import Throttle

if TYPE_CHECKING:
    from mhe_slam_ros.ros.tf.broadcaster import MapToOdom
    from mhe_slam_ros.ros.tf.listener import TfListener

_NO_TF = "tf2_ros is not installed: map to odom is not broadcast, and mounts come from parameters"


class Pipeline:
    """While it is not active it follows the robot, but publishes no estimate and maps nothing."""

    def __init__(self, node: Node, config: Config, is_active: bool) -> None:
        self._node, self._config = node, config
        warnings: list[str] = []
        file, with_fixes = config.anchors_file, not config.fuses_nothing
        by_place = matches_by_place(config)
        anchors = (
            read_anchors(file, warnings, with_fixes=with_fixes, by_place=by_place) if file else []
        )
        path = map_path(config)
        saved, datum = read_map(path if path and path.exists() else None, config)
        try:
            self._live = live = LiveEstimator(config, anchors, saved)
        except InputError as error:
            raise InputError(f"{path}: {error}" if saved else str(error)) from None

        self._tf, self._map_to_odom = _open_tf(node, config)
        self._inputs = inputs = Inputs(node, config, self._tf, datum)
        self._outputs = Outputs(node, config, live)
        self._navigation = NavigationOutputs(node, config)
        self.store = MapStore(config, live, inputs.reader, is_loaded=saved is not None)
        self._health = EstimateHealth(config, live)
        self._diagnostics = Diagnostics(node, live, inputs)
        self._reports = Throttle(config.diagnostics_period)
        self._flushed_at_tick = 0
        self._is_active, self._is_paused = is_active, False
        live.pause_mapping(not is_active)
        offer_services(node, self)

        topics = ", ".join(f"{role} on {topic.name}" for role, topic in inputs.topics.items())
        loaded = f"; {len(saved.ids)} landmarks from {path}" if saved else ""
        node.get_logger().info(f"{config.scheme} MHE at {config.frequency:g} Hz; {topics}{loaded}")
        self._diagnostics.say_once(warnings if self._tf else [_NO_TF, *warnings])

    @property
    def waits_for_tf(self) -> bool:
        topics = self._inputs.topics
        has_waiting = any(topic.inbox for topic in topics.values())
        is_aligning = bool(self._map_to_odom and self._map_to_odom.is_waiting)
        return topics["odometry"].is_tf or has_waiting or is_aligning

    def work(self) -> None:
        self._estimate()
        self._flush_when_quiet()
        if self._is_active:
            self._outputs.publish_the_rest()
        self.store.save_if_due()
        if self._reports.is_due():
            with self._reports.working():
                self._report()

    def close(self) -> None:
        self._estimate()
        is_saved, outcome = self.store.save_at_end()
        if not is_saved:
            self._node.get_logger().error(outcome)
        elif outcome:
            self._node.get_logger().info(outcome)
        self.store.close()
        self._live.estimator.close()

    def reconfigure(self, config: Config) -> None:
        """Take in the parameters that can be set while the node runs."""
        self._config = self._health.config = config
        self._reports.set_period(config.diagnostics_period)
        self._outputs.trail.set_length(config.path_length)
        self.store.reconfigure(config)
        if self._map_to_odom:
            self._map_to_odom.config = config

    def set_active(self, is_active: bool) -> None:
        self._estimate()
        self._is_active = is_active
        self._live.pause_mapping(self._is_paused or not is_active)
        if self._map_to_odom:
            self._map_to_odom.forget_time()

    def pause_mapping(self, is_paused: bool) -> str:
        self._is_paused = is_paused
        self._live.pause_mapping(is_paused or not self._is_active)
        return "mapping is paused, and localising goes on" if is_paused else "mapping goes on"

    def reset(self) -> str:
        outcome = self.store.reset()
        self._forget_map()
        return outcome

    def load_map(self) -> str:
        outcome = self.store.load()
        self._forget_map()
        return outcome

    def take_initial_pose(self, message: Any) -> None:
        pose, frame = message.pose.pose, transforms.frame_name(message.header.frame_id)
        logger = self._node.get_logger()
        try:
            if frame not in ("", transforms.frame_name(self._config.map_frame)):
                raise InputError(f"it is in {quote(frame)}; set RViz's fixed frame to the map's")
            x, y, _ = transforms.point_of(pose.position)
            turn = transforms.rotation(transforms.quaternion_of(pose.orientation))
        except InputError as error:
            self._inputs.counts["dropped_bad_messages"] += 1
            logger.warning(f"ignored initialpose: {error}", throttle_duration_sec=1)
            return
        self._live.reset_pose((x, y, transforms.yaw_of(turn)))
        self._outputs.trail.clear()
        logger.info(f"the pose starts afresh near ({x:.2f}, {y:.2f})")

    def _estimate(self) -> None:
        self._inputs.receive()
        for measurement in self._inputs.measurements():
            self._live.add(measurement)
        self._live.estimator.expect_fixes(self._inputs.has_source_of_fixes)
        for event in self._live.advance():
            if isinstance(event, ClockJump):
                self._follow(event)
            elif self._is_active:
                self._publish(event)
        if self._map_to_odom:
            self._map_to_odom.broadcast(self._live.pacer.now)

    def _publish(self, estimate: Estimate) -> None:
        if self._map_to_odom:
            self._map_to_odom.add(estimate)
        self._outputs.publish_tick(estimate)
        jumps = self._live.estimator.counts["odometry_jumps"]
        self._navigation.publish(estimate, jumps, self._inputs.reader.datum)
        self._health.note(estimate)

    def _follow(self, jump: ClockJump) -> None:
        self._outputs.trail.clear()
        if self._tf and self._map_to_odom and jump.seconds < 0:
            self._tf.forget_time()
            self._map_to_odom.forget_time()

    def _forget_map(self) -> None:
        self._outputs.trail.clear()
        self._health.forget_landmarks()
        if self._map_to_odom:
            self._map_to_odom.forget_location()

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
        tf_has_odometry = bool(self._map_to_odom and self._map_to_odom.tf_has_odometry)
        findings = {
            "inputs": list(input_findings(self._node, self._config, self._inputs, tf_has_odometry)),
            "pose": list(self._health.pose()),
            "map": [*self._health.map(), *self.store.findings()],
            "ticks": list(self._health.ticks()),
        }
        for label, topic in self._inputs.topics.items():
            if topic.source.name:
                findings[label] = list(topic_findings(self._node, self._config, topic))
        if self._map_to_odom and (trouble := self._map_to_odom.trouble()):
            findings["pose"].append(Finding(WARN, "tf", trouble))
        if not self._is_active:
            text = "the node is inactive, and publishes no pose until it is activated"
            findings["pose"].append(Finding(OK, "inactive", text))
        if self._is_paused:
            findings["map"].append(Finding(OK, "paused", "mapping is paused; ~/pause resumes it"))
        self._diagnostics.report(findings)


def _open_tf(node: Node, config: Config) -> tuple[TfListener | None, MapToOdom | None]:
    if importlib.util.find_spec("tf2_ros") is None:
        return None, None
    from mhe_slam_ros.ros.tf.broadcaster import MapToOdom
    from mhe_slam_ros.ros.tf.listener import TfListener

    listener = TfListener(node, config.odom_frame)
    return listener, MapToOdom(node, config, listener)
