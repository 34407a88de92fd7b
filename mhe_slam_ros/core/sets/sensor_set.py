"""The set that holds a landmark sensor's pose at the instant of its sightings."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import lru_cache
from math import inf
from operator import attrgetter

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import IDENTITY, Pose, between
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.window.motion import NO_MOTION, Motion
from mhe_slam_ros.core.window.odometry import SAME_STAMP
from mhe_slam_ros.core.window.readings import PoseFix, Sightings, Window


def sensor_set(
    sightings: Sightings,
    window: Window,
    verdicts: Mapping[int, int],
    motion: Callable[[float, float], Motion],
) -> DiscSet:
    """The tick's own set, narrowed by the nearest fix before the sightings and the nearest after.

    By way of their tick, sightings pay for drift that the direct way from a fix does not have.
    """
    place, stamp = sightings.tick - window.ticks[0].number, sightings.stamp
    tick = window.ticks[place]
    poses = tick.pose_set.disc().moved(sightings.offset)
    has_own_fix = tick.absolutes and abs(tick.absolutes[-1].stamp - stamp) <= SAME_STAMP
    if poses.radius == inf or (has_own_fix and tick.stamp - stamp <= SAME_STAMP):
        return poses

    near = window.ticks[
        max(place - CONSTANTS.ticks_to_a_fix, 0) : place + CONSTANTS.ticks_to_a_fix + 1
    ]
    if any(each.doubted for each in near):
        return poses
    fixes = [
        fix
        for each in near
        for fix in each.absolutes
        if type(fix) is PoseFix and not verdicts[fix.serial]
    ]
    fixes.sort(key=attrgetter("stamp"))
    after = bisect_right(fixes, stamp, key=attrgetter("stamp"))
    for fix in fixes[max(after - 1, 0) : after + 1]:
        if fix.position is not None and fix.heading is not None:
            allowed = DiscSet(*fix.position, fix.limit_xy, fix.heading, fix.limit_theta)
            poses = _narrowed(poses, allowed, fix.mount, motion(fix.stamp, stamp), sightings.mount)
    return poses


def _narrowed(
    poses: DiscSet, allowed: DiscSet, fix_mount: Pose, drift: Motion, mount: Pose
) -> DiscSet:
    # From the fix's sensor to the base, on to the sightings' stamp, and out to their sensor.
    allowed = allowed.moved(_rigid(fix_mount, True)).moved(drift).moved(_rigid(mount, False))
    turned = poses.with_heading(allowed.theta, allowed.spread)
    return (turned and turned.with_position(*allowed[:3], NO_MOTION)) or poses


@lru_cache(maxsize=16)
def _rigid(mount: Pose, backwards: bool) -> Motion:
    return NO_MOTION.then(between(mount, IDENTITY) if backwards else mount)
