"""Stamped input in any order, sorted into the window of ticks."""

from __future__ import annotations

import heapq
from itertools import count
from math import hypot, inf, sqrt

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import IDENTITY, between, compose
from mhe_slam_ros.core.limits import MAX_WAITING_MESSAGES
from mhe_slam_ros.core.link import NO_MOTION, Link
from mhe_slam_ros.core.measurements import Odometry, Velocity
from mhe_slam_ros.core.odometry import SAME_STAMP, OdometryTrack, TrackPoint
from mhe_slam_ros.core.window import Absolute, Node, PoseFix, Scan, Window

_BLIND_SPEED = 3.0  # m/s and rad/s: how a stretch without odometry is weighed


class Timeline:
    """Ticks fall at the first odometry stamp plus multiples of the period."""

    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._counts = counts
        self._frequency = config.frequency
        self._length = config.horizon + 1
        self._limit_xy = config.limit("odometry.limit_xy")
        self._limit_theta = config.limit("odometry.limit_theta")
        self._var_xy = config.odometry.sigma_xy**2
        self._var_theta = config.odometry.sigma_theta**2
        self._track = OdometryTrack(config, counts)
        self._waiting: list[tuple[float, int, Absolute | Scan]] = []
        self._arrival_order = count()
        self._nodes: list[Node] = []
        self._departed: Node | None = None
        self._unmapped: list[tuple[Node, Scan]] = []
        self._start = 0.0
        self.next_tick: float | None = None
        self.attached: list[Absolute | Scan] = []  # what entered the window in the last tick

    def add_odometry(self, sample: Odometry | Velocity) -> None:
        if self._nodes and self._is_late(sample.stamp):
            self._counts["dropped_late"] += 1
            return
        self._track.add(sample)
        if not self._nodes:
            self.next_tick = self._track.first_stamp

    def add(self, measurement: Absolute | Scan) -> None:
        entry = (measurement.stamp, next(self._arrival_order), measurement)
        heapq.heappush(self._waiting, entry)

    def require_room(self) -> None:
        if len(self._waiting) >= MAX_WAITING_MESSAGES:
            raise InputError(
                f"{MAX_WAITING_MESSAGES} measurements are waiting for a tick, which is the limit; "
                "add odometry and step the estimator"
            )

    def advance(self) -> Window:
        """Open the next tick, and hang every measurement that is due on its node."""
        stamp, nodes = self.next_tick, self._nodes
        assert stamp is not None
        departed = None
        if len(nodes) == self._length:
            departed = self._departed = nodes.pop(0)
            self._track.forget_before(departed.stamp)
        changed = self._revise_odometry()
        point = self._track.at(stamp)
        if nodes:
            last = nodes[-1]
            step = self._link(last.odometry, point, stamp - last.stamp)
            nodes.append(Node(last.index + 1, stamp, point, step))
        else:
            self._start = stamp
            nodes.append(Node(0, stamp, point, NO_MOTION))
        self.next_tick = self._start + (nodes[-1].index + 1) / self._frequency

        self.attached = []
        while self._waiting and self._waiting[0][0] <= stamp + SAME_STAMP:
            changed = min(changed, self._attach(heapq.heappop(self._waiting)[2]))
        return Window(nodes, changed, departed)

    def take_scans(self, lag: int) -> list[tuple[Node, Scan]]:
        """The scans, not taken before, whose node is at least `lag` ticks old."""
        if not self._unmapped:
            return []
        newest = self._nodes[-1].index - min(lag, self._length - 1)
        due = [entry for entry in self._unmapped if entry[0].index <= newest]
        self._unmapped = [entry for entry in self._unmapped if entry[0].index > newest]
        return due

    def attach_late_scans(self) -> None:
        """Scans of past ticks that have come since the last, without waiting for the next."""
        others = []
        while self._waiting and self._waiting[0][0] <= self._nodes[-1].stamp + SAME_STAMP:
            entry = heapq.heappop(self._waiting)
            if isinstance(entry[2], Scan):
                self._attach(entry[2])
            else:
                others.append(entry)
        for entry in others:
            heapq.heappush(self._waiting, entry)

    def link_between(self, start: float, end: float) -> Link:
        """The base's motion between two stamps in the window, forwards or backwards."""
        return self._link(self._track.at(start), self._track.at(end), abs(end - start))

    def _is_late(self, stamp: float) -> bool:
        if self._departed is None:
            return stamp < self._start - SAME_STAMP
        return stamp <= self._departed.stamp + SAME_STAMP

    def _attach(self, measurement: Absolute | Scan) -> int:
        """Returns the place in the window from which the pose problem has changed."""
        nodes = self._nodes
        newest = place = len(nodes) - 1
        if self._is_late(measurement.stamp):
            self._counts["dropped_late"] += _size(measurement)
            return newest
        while place and measurement.stamp <= nodes[place - 1].stamp + SAME_STAMP:
            place -= 1
        node = nodes[place]
        fingerprint = _fingerprint(measurement)
        if fingerprint in node.fingerprints:
            self._counts["dropped_repeated"] += _size(measurement)
            return newest
        node.fingerprints.add(fingerprint)
        self._relink(node, measurement)
        self.attached.append(measurement)
        if isinstance(measurement, Scan):
            node.scans.append(measurement)
            self._unmapped.append((node, measurement))
            return newest
        node.absolutes.append(measurement)
        return place

    def _revise_odometry(self) -> int:
        """Redo the nodes that new odometry has changed; returns the place of the first."""
        nodes, revised = self._nodes, self._track.changed_after + SAME_STAMP
        self._track.changed_after = inf
        first = len(nodes)
        while first and nodes[first - 1].stamp > revised:
            first -= 1
        for place in range(first, len(nodes)):
            node, before = nodes[place], nodes[place - 1] if place else self._departed
            node.odometry = self._track.at(node.stamp)
            if before is not None:
                node.step = self._link(before.odometry, node.odometry, node.stamp - before.stamp)
            for absolute in node.absolutes:
                self._relink(node, absolute)
            for scan in node.scans:
                self._relink(node, scan)
        return first

    def _relink(self, node: Node, measurement: Absolute | Scan) -> None:
        age, mount = node.stamp - measurement.stamp, measurement.mount
        link = NO_MOTION
        if age > SAME_STAMP:
            link = self._link(node.odometry, self._track.at(measurement.stamp), age)
        if mount != IDENTITY:
            arm = hypot(mount[0], mount[1])
            limit_xy = link.limit_xy + arm * min(link.limit_theta, 2.0)
            link = Link(*compose(link[:3], mount), limit_xy, *link[4:])
        measurement.link = link

    def _link(self, start: TrackPoint, end: TrackPoint, duration: float) -> Link:
        x, y, theta = between(start.pose, end.pose)
        slack_xy = start.slack_xy + end.slack_xy + abs(end.bridged_xy - start.bridged_xy)
        slack_theta = (
            start.slack_theta + end.slack_theta + abs(end.bridged_theta - start.bridged_theta)
        )
        # Within a tick, drift may come as a random walk does: with the square root of time.
        drifting = max(duration, sqrt(duration / self._frequency))
        limit_theta = self._limit_theta * drifting + slack_theta
        limit_xy = self._limit_xy * drifting + slack_xy + hypot(x, y) * min(limit_theta, 2.0)
        var_xy, var_theta = self._var_xy * duration, self._var_theta * duration
        if slack_xy == inf:
            var_xy += (_BLIND_SPEED * duration) ** 2
            var_theta += (_BLIND_SPEED * duration) ** 2
        return Link(x, y, theta, limit_xy, limit_theta, var_xy, var_theta)


def _size(measurement: Absolute | Scan) -> int:
    return len(measurement.slots) if isinstance(measurement, Scan) else 1


def _fingerprint(measurement: Absolute | Scan) -> object:
    """The same for a message that came twice, which must count once."""
    if isinstance(measurement, Scan):
        return (measurement.stamp, tuple(measurement.slots), measurement.values.tobytes())
    if isinstance(measurement, PoseFix):
        return (measurement.stamp, measurement.position, measurement.heading)
    return (measurement.stamp, measurement.slot, measurement.values)
