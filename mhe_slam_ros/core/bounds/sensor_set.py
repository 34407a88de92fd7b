"""The set that holds a landmark sensor's pose at the instant of a scan."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from mhe_slam_ros.core.bounds.disc_set import DiscSet
from mhe_slam_ros.core.geometry import IDENTITY, between
from mhe_slam_ros.core.link import NO_MOTION, Link
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.core.odometry import SAME_STAMP
from mhe_slam_ros.core.window import Node, PoseFix, Scan

_NODES_SEARCHED = 3  # either side of the scan's own


def sensor_set(
    scan: Scan, node: Node, nodes: list[Node], link_between: Callable[[float, float], Link]
) -> DiscSet:
    """The node's own set, narrowed by the nearest fix before the scan and the nearest after.

    By way of its tick, a scan pays for drift that the direct way from a fix does not have.
    """
    poses = node.pose_set.moved(scan.link)
    has_own_fix = node.absolutes and abs(node.absolutes[-1].stamp - scan.stamp) <= SAME_STAMP
    if poses.radius == inf or (has_own_fix and node.stamp - scan.stamp <= SAME_STAMP):
        return poses

    place = node.index - nodes[0].index
    near = nodes[max(place - _NODES_SEARCHED, 0) : place + _NODES_SEARCHED + 1]
    if any(each.doubted for each in near):
        return poses
    fixes = [
        (abs(fix.stamp - scan.stamp), fix)
        for each in near
        for fix in each.absolutes
        if type(fix) is PoseFix and fix.accepted and not fix.surprising
    ]
    for is_before in (True, False):
        side = [entry for entry in fixes if (entry[1].stamp <= scan.stamp) == is_before]
        if side:
            fix = min(side, key=lambda entry: entry[0])[1]
            poses = _narrowed(poses, fix, link_between(fix.stamp, scan.stamp), scan.mount)
    return poses


def _narrowed(poses: DiscSet, fix: PoseFix, drift: Link, mount: Pose) -> DiscSet:
    if fix.position is None or fix.heading is None:
        return poses
    allowed = DiscSet(*fix.position, fix.limit_xy, fix.heading, fix.limit_theta)
    for link in (_rigid(between(fix.mount, IDENTITY)), drift, _rigid(mount)):
        allowed = allowed.moved(link)
    turned = poses.with_heading(allowed.theta, allowed.spread)
    return (turned and turned.with_position(*allowed[:3], NO_MOTION)) or poses


def _rigid(pose: Pose) -> Link:
    return NO_MOTION if pose == IDENTITY else Link(*pose, 0.0, 0.0, 0.0, 0.0)
