"""The tree of frames, for live tf and for bags alike."""

from __future__ import annotations

from collections.abc import Callable

from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.io.transforms import yaw_of

ParentOf = Callable[[str], str | None]


def ancestors(frame: str, parent_of: ParentOf) -> dict[str, None]:
    """`frame` and those above it, in order. A loop ends the climb."""
    chain = {frame: None}
    while (parent := parent_of(frame)) is not None and parent not in chain:
        chain[frame := parent] = None
    return chain


def planar(transform: Array) -> Pose:
    """A rigid transform, seen from above."""
    return float(transform[0, 3]), float(transform[1, 3]), yaw_of(transform)


def no_odometry_on_tf(odom_frame: str, base_link_frame: str) -> str:
    return (
        f"no transform leads from '{odom_frame}' to '{base_link_frame}'; publish it, or set "
        "'odom_frame' and 'base_link_frame'"
    )
