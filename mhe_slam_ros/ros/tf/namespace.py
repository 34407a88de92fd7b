"""Whether a robot in a namespace has a tf of its own, as under Nav2, or shares the global one."""

from __future__ import annotations

from rclpy.node import Node

TF, TF_STATIC = "/tf", "/tf_static"


def follow_namespace(node: Node, topic: str) -> str:
    """`tf` for `/tf`, once something is published there. Any other topic stays as it is."""
    namespace = node.get_namespace()
    if topic not in (TF, TF_STATIC) or namespace == "/":
        return topic
    is_remapped = node.resolve_topic_name(topic) != topic
    has_own = any(node.count_publishers(namespace + name) for name in (TF, TF_STATIC))
    return topic.lstrip("/") if has_own and not is_remapped else topic
