"""A node's parameters: checked as everywhere else, then declared for `ros2 param` to show."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Collection, Iterator
from functools import reduce
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSPolicyKind
from rclpy.qos_overriding_options import QoSOverridingOptions

from mhe_slam_ros.core.config import Config, named, schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.config.shared_keys import OF_ROS_ITSELF, ignored_warnings
from mhe_slam_ros.io.sensors import landmark_sources, pose_sources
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


def take_parameters(node: Node, kind: type) -> tuple[dict[str, Any], list[str]]:
    """Apply those that belong to ROS itself. Returns those for `kind`, unchecked, and warnings."""
    ours = [*OF_ROS_ITSELF, *(name for name, _ in schema.specs(kind))]
    values, foreign = given_parameters(sys.argv, node.get_fully_qualified_name(), ours)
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
    return values, ignored_warnings(foreign)


def declare_parameters(node: Node, settings: Any, settable: Collection[str] = ()) -> None:
    """Show the values in force. Most are read-only, because the estimator is built from them."""
    specs = dict(schema.specs(type(settings)))
    for name, general, own in _names(settings, specs):
        *groups, leaf = general.split(".")
        group, spec = reduce(getattr, groups, own), specs[general]
        value, kind = getattr(group, leaf), _ros_type(group, leaf)
        if value is None and leaf.startswith("limit_") and kind == Parameter.Type.DOUBLE:
            value = own.limit(general)
        elif value is None and kind == Parameter.Type.STRING:
            value = ""
        # With a fixed type and no value, rclpy would answer no request that names the parameter.
        descriptor = ParameterDescriptor(
            description=spec.help, read_only=name not in settable, dynamic_typing=value is None
        )
        node.declare_parameter(name, list(value) if isinstance(value, tuple) else value, descriptor)
        node.describe_parameter(name).type = kind.value


def on_change(
    node: Node, settable: Collection[str], change: Callable[[dict[str, Any]], None]
) -> None:
    """`change` gets the new values by name, and refuses them with an `InputError`."""
    kinds = {name: node.describe_parameter(name).type for name in settable}

    def check(parameters: list[Any]) -> Any:
        values = {each.name: each.value for each in parameters if each.name in settable}
        for name in values:
            node.describe_parameter(name).type = kinds[name]  # rclpy has put in the new value's
        try:
            if None in values.values():
                raise InputError("a parameter cannot be deleted; to unset it, give an empty text")
            if values:
                change(values)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)


def _names(settings: Any, general: Collection[str]) -> Iterator[tuple[str, str, Any]]:
    """Each parameter, the general one that it stands for, and the settings that hold its value."""
    yield from ((name, name, settings) for name in general)
    if not isinstance(settings, Config):
        return
    for source in (*pose_sources(settings).values(), *landmark_sources(settings).values()):
        for name in general if source.name else ():
            group, _, leaf = name.partition(".")
            if group == source.group and leaf not in named.COMMON:
                yield source.parameter(leaf), name, source.config


def _ros_type(group: Any, leaf: str) -> Any:
    hint = get_type_hints(type(group))[leaf]
    if get_origin(hint) is UnionType:
        hint = get_args(hint)[0]
    sample = [get_args(hint)[0]()] if get_origin(hint) is tuple else hint()
    return Parameter.Type.from_parameter_value(sample)


def _convert(name: str, value: Any, declared: Any) -> Any:
    try:
        return declared.metadata["spec"].convert(value)
    except ValueError as wanted:
        raise InputError(f"parameter '{name}' must be {wanted}, not {quote(value)}") from None
