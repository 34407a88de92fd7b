"""Why data is not getting through: each finding names a cause and a remedy."""

from __future__ import annotations

import time
from collections.abc import Iterator

from rclpy.node import Node

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import quote
from mhe_slam_ros.io.messages.frames import no_odometry_on_tf
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.health.findings import ERROR, OK, RECENT, WARN, Finding
from mhe_slam_ros.ros.inputs.sensors import Inputs
from mhe_slam_ros.ros.inputs.topics import InputTopic

_OTHER_CLOCK = 10.0  # s between stamps that no delay explains
_WHAT = {"odometry": "odometry", "landmarks": "observations", "pose": "fix", "heading": "heading"}
_OTHERWISE = {
    "pose": ", or 'pose.fuse' to none if the robot has no absolute sensor",
    "heading": ", or leave it out",
}
_LIKELY_TYPES = {
    "odometry": ("Odometry",),
    "pose": ("NavSatFix", "PoseStamped", "PoseWithCovarianceStamped"),
    "heading": ("Imu",),
    "landmarks": ("Detection", "Landmark", "Aruco", "aruco", "RangeBearing", "PoseArray"),
}


def input_findings(
    node: Node, config: Config, inputs: Inputs, tf_has_odometry: bool
) -> Iterator[Finding]:
    yield from _clock(node, inputs)
    for topic in inputs.topics.values():
        yield from topic_findings(node, config, topic)
    if not tf_has_odometry and inputs.odometry_frame not in ("", frame_name(config.odom_frame)):
        yield Finding(
            WARN,
            "odom_frame",
            f"the odometry is in the frame {quote(inputs.odometry_frame)}, not in "
            f"'{config.odom_frame}'; set 'odom_frame' to it, or tf will not connect",
        )


def topic_findings(node: Node, config: Config, topic: InputTopic) -> Iterator[Finding]:
    yield from _arrival(node, config, topic)
    yield from _content(config, topic)


def _clock(node: Node, inputs: Inputs) -> Iterator[Finding]:
    now = node.get_clock().now().nanoseconds * 1e-9
    simulated = node.get_parameter("use_sim_time").value
    if simulated and now == 0:
        yield Finding(
            WARN,
            "clock",
            "waiting for /clock: 'use_sim_time' is set, and no time has come; "
            "start the simulator, play the bag with --clock, or unset 'use_sim_time'",
        )
    elif inputs.odometry_stamp is not None and inputs.topics["odometry"].silence() < 1.0:
        offset = inputs.odometry_stamp - now
        if abs(offset) > _OTHER_CLOCK:
            remedy = "set" if not simulated else "check /clock, or unset"
            yield Finding(
                WARN,
                "clock",
                f"odometry stamps are from another clock, {_relative(offset)} this node's; "
                f"the estimate follows the stamps; {remedy} 'use_sim_time', or synchronise clocks",
            )


def _arrival(node: Node, config: Config, topic: InputTopic) -> Iterator[Finding]:
    role, label = topic.role, topic.source.label
    key = f"{label} arrival"
    level = ERROR if role == "odometry" else WARN
    if topic.obstacle:
        yield Finding(ERROR, key, topic.obstacle)
    elif topic.received == 0:
        if role == "odometry" and topic.is_tf:
            cause = no_odometry_on_tf(config.odom_frame, config.base_link_frame)
        elif node.count_publishers(topic.name):
            cause = "its publisher has sent nothing; check that sensor's driver"
        else:
            cause = f"nothing publishes there; set '{label}.topic'{_candidates(node, topic)}"
        otherwise = _OTHERWISE.get(role, "")
        if role == "pose" and topic.source.name:
            otherwise = f", or '{label}.fuse' to none to do without that sensor"
        yield Finding(level, key, f"no {_WHAT[role]} yet on '{topic.name}': {cause}{otherwise}")
    elif topic.is_quiet(config.sensor_timeout):
        # Sensors that a simulator or a bag stands for are not due while its clock is not.
        now = node.get_clock().now().nanoseconds * 1e-9
        is_simulated = node.get_parameter("use_sim_time").value and now > 0
        if is_simulated and now - topic.heard_at <= config.sensor_timeout:
            if role == "odometry":
                yield Finding(OK, key, "/clock is paused or slow, so no data is due")
            return
        yield Finding(
            level,
            key,
            f"'{topic.name}' has gone quiet, with no {_WHAT[role]} for {topic.silence():.0f} s; "
            "check that sensor, or raise 'sensor_timeout'",
        )


def _content(config: Config, topic: InputTopic) -> Iterator[Finding]:
    if time.monotonic() - topic.refused_at < RECENT:
        text = f"dropped a message on '{topic.name}': {topic.refusal}"
        yield Finding(WARN, f"{topic.source.label} refusal", text)
    if time.monotonic() - topic.overflowed_at < RECENT:
        yield Finding(
            WARN,
            f"{topic.source.label} overflow",
            f"the node is falling behind '{topic.name}', and messages are lost; "
            "play the bag more slowly, or lower that topic's rate",
        )
    offset, window = topic.stamp_offset, config.horizon / config.frequency
    if topic.silence() > RECENT:
        return
    if abs(offset) > max(_OTHER_CLOCK, window):
        yield Finding(
            WARN,
            f"{topic.source.label} stamps",
            f"stamps on '{topic.name}' are from another clock, {_relative(offset)} the "
            "odometry's; give all nodes the same 'use_sim_time', and synchronise their machines",
        )
    elif offset < -window:
        yield Finding(
            WARN,
            f"{topic.source.label} stamps",
            f"messages on '{topic.name}' come {-offset:.1f} s late, and the window holds "
            f"{window:g} s; raise 'horizon'",
        )


def _candidates(node: Node, topic: InputTopic) -> str:
    own = node.get_fully_qualified_name() + "/"
    names = [
        name
        for name, types in node.get_topic_names_and_types()
        if any(word in kind for kind in types for word in _LIKELY_TYPES[topic.role])
        and not name.startswith(own)
        and not name.endswith(("/initialpose", "/goal_pose"))
        and node.count_publishers(name)
    ]
    return f" (perhaps to {' or '.join(names[:3])})" if names else ""


def _relative(offset: float) -> str:
    return f"{abs(offset):.0f} s {'ahead of' if offset > 0 else 'behind'}"
