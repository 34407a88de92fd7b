"""A node's parameters: checked as everywhere else, then declared for `ros2 param` to show."""

from __future__ import annotations

import re
import sys
from functools import reduce
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSPolicyKind
from rclpy.qos_overriding_options import QoSOverridingOptions

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.ros.runtime.arguments import given_parameters

QOS_OVERRIDES = QoSOverridingOptions(
    (
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
    )
)

_QOS_NAME = re.compile(r"qos_overrides\.(.+)\.subscription\.(\w+)")
_QOS_FIELDS = {
    "reliability": schema.choice(("best_effort", "reliable", "system_default"), ""),
    "durability": schema.choice(("volatile", "transient_local", "system_default"), ""),
    "history": schema.choice(("keep_last", "keep_all", "system_default"), ""),
    "depth": schema.integer(1, "", 1, 100_000),
}


def take_parameters(node: Node) -> dict[str, Any]:
    """Apply those that belong to ROS itself, and return the rest unchecked."""
    values = given_parameters(sys.argv, node.get_fully_qualified_name())
    values.pop("start_type_description_service", None)
    if "use_sim_time" in values:
        wanted = _convert("use_sim_time", values.pop("use_sim_time"), schema.flag(False, ""))
        node.set_parameters([Parameter("use_sim_time", value=wanted)])
    for name in [name for name in values if name.startswith("qos_overrides.")]:
        value = values.pop(name)
        # Others, such as those for /parameter_events, come in files shared among nodes.
        if (match := _QOS_NAME.fullmatch(name)) is None:
            continue
        topic, policy = match.groups()
        if not topic.startswith("/"):
            raise InputError(f"parameter {quote(name)} needs the topic's full name, from '/'")
        if policy not in _QOS_FIELDS:
            raise InputError(f"parameter {quote(name)}: QoS can set {', '.join(_QOS_FIELDS)}")
        checked = _convert(name, value, _QOS_FIELDS[policy])
        node.declare_parameter(name, checked, ParameterDescriptor(read_only=True))
    return values


def declare_parameters(node: Node, settings: Any) -> None:
    """Show the values in force. They are read-only: the estimator is built from them."""
    for name, spec in schema.specs(type(settings)):
        value = reduce(getattr, name.split("."), settings)
        shown = "" if value is None else list(value) if isinstance(value, tuple) else value
        descriptor = ParameterDescriptor(description=spec.help, read_only=True)
        node.declare_parameter(name, shown, descriptor)


def _convert(name: str, value: Any, declared: Any) -> Any:
    try:
        return declared.metadata["spec"].convert(value)
    except ValueError as wanted:
        raise InputError(f"parameter '{name}' must be {wanted}, not {quote(value)}") from None
