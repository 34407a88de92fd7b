"""Checks each measurement, gives it its noise figures, and passes it to the timeline."""

from __future__ import annotations

from math import hypot, inf

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import IDENTITY
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.limits import MAX_MAGNITUDE, MAX_OBSERVATIONS_PER_MESSAGE, MAX_STAMP
from mhe_slam_ros.core.measurements import (
    MODEL_COLUMNS,
    Array,
    Fix,
    Heading,
    Measurement,
    Observations,
    Odometry,
    Pose,
    Velocity,
)
from mhe_slam_ros.core.sensors import SENSORS
from mhe_slam_ros.core.timeline import Timeline
from mhe_slam_ros.core.window import AnchorSighting, PoseFix, Scan


class Intake:
    def __init__(
        self, config: Config, timeline: Timeline, landmark_map: LandmarkMap, counts: dict[str, int]
    ) -> None:
        self._timeline = timeline
        self._map = landmark_map
        self._counts = counts
        self._pose = config.pose
        self._limit_xy = config.limit("pose.limit_xy")
        self._limit_theta = config.limit("pose.limit_theta")
        self._landmarks = landmarks = config.landmarks
        self._columns = MODEL_COLUMNS[landmarks.model]
        limits = SENSORS[landmarks.model].limits(config)
        self._nearest = landmarks.min_range - limits.range - limits.xy
        self._farthest = landmarks.max_range + limits.range + limits.xy

    def add(self, measurement: Measurement) -> None:
        if isinstance(measurement, Observations):
            self._add_observations(measurement)
        elif isinstance(measurement, Odometry):
            stamp, x, y, theta = measurement
            x, y, theta = checked_pose((x, y, theta), "odometry")
            self._timeline.add_odometry(Odometry(checked_stamp(stamp), x, y, theta))
        elif isinstance(measurement, Velocity):
            stamp, v, omega = measurement
            v, omega = _checked(v, "odometry v"), _checked(omega, "odometry omega")
            self._timeline.add_odometry(Velocity(checked_stamp(stamp), v, omega))
        elif isinstance(measurement, Fix):
            self._add_fix(measurement, self._pose.fuse, self._pose.mount)
        elif isinstance(measurement, Heading):
            stamp, theta, sigma = measurement
            fuse = "none" if self._pose.fuse == "none" else "heading"
            self._add_fix(Fix(stamp, theta=theta, sigma_theta=sigma), fuse, IDENTITY)
        else:
            raise InputError(f"{quote(measurement)} is not a measurement")

    def _add_fix(self, fix: Fix, fuse: str, mount: tuple[float, ...] | None) -> None:
        stamp, position, heading = checked_stamp(fix.stamp), None, None
        if fuse in ("full", "position") and (fix.x is not None or fix.y is not None):
            position = (_checked(fix.x, "fix x"), _checked(fix.y, "fix y"))
        if fuse in ("full", "heading") and fix.theta is not None:
            heading = _checked(fix.theta, "fix theta")
        if position is None and heading is None:
            return
        sigma_xy, sigma_theta = self._pose.sigma_xy, self._pose.sigma_theta
        worse_xy, worse_theta = _worse(fix.sigma_xy, sigma_xy), _worse(fix.sigma_theta, sigma_theta)
        sigmas = (worse_xy * sigma_xy, worse_theta * sigma_theta)
        limits = (worse_xy * self._limit_xy, worse_theta * self._limit_theta)
        self._timeline.require_room()
        self._timeline.add(
            PoseFix(stamp, _mount(mount or fix.mount), position, heading, *sigmas, *limits)
        )

    def _add_observations(self, observations: Observations) -> None:
        stamp, ids = checked_stamp(observations.stamp), observations.ids
        if isinstance(ids, np.ndarray):
            ids = ids.tolist()
        if not ids:
            return
        values = self._checked_values(observations.values, len(ids))
        mount = _mount(self._landmarks.mount or observations.mount)
        self._timeline.require_room()
        slots = self._map.slots(ids)

        if len(set(slots)) < len(slots):
            rows = zip(slots, map(tuple, values.tolist()), strict=True)
            distinct = list({seen: row for row, seen in enumerate(rows)}.values())
            self._counts["dropped_repeated"] += len(slots) - len(distinct)
            slots, values = [slots[row] for row in distinct], values[distinct]
        if self._columns != ("bearing",):
            ranges = np.hypot(*values.T) if self._columns == ("x", "y") else values[:, -1]
            listed = ranges.tolist()
            if min(listed) < self._nearest or max(listed) > self._farthest:
                kept = np.flatnonzero((ranges >= self._nearest) & (ranges <= self._farthest))
                self._counts["dropped_out_of_range"] += len(slots) - len(kept)
                slots, values = [slots[row] for row in kept], values[kept]
        if self._map.anchors:
            slots, values = self._take_anchors(stamp, mount, slots, values)
        if slots:
            self._timeline.add(Scan(stamp, mount, slots, values))

    def _take_anchors(
        self, stamp: float, mount: Pose, slots: list[int], values: Array
    ) -> tuple[list[int], Array]:
        """Sightings of anchors measure the pose. Returns the others."""
        anchors, others = self._map.anchors, []
        for row, slot in enumerate(slots):
            if slot >= len(anchors):
                others.append(row)
                continue
            anchor, seen = anchors[slot], tuple(values[row].tolist())
            place = (anchor.x, anchor.y)
            self._timeline.add(AnchorSighting(stamp, mount, slot, place, anchor.bound, seen))
        return [slots[row] for row in others], values[others]

    def _checked_values(self, given: Array, count: int) -> Array:
        if count > MAX_OBSERVATIONS_PER_MESSAGE:
            raise InputError(
                f"{count} observations in one message; the limit is {MAX_OBSERVATIONS_PER_MESSAGE}"
            )
        try:
            values = np.array(given, dtype=float).reshape(count, len(self._columns))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"each observation needs {' and '.join(self._columns)}, as numbers, "
                f"with 'landmarks.model: {self._landmarks.model}'"
            ) from None
        if not hypot(*values.ravel().tolist()) <= MAX_MAGNITUDE:
            for row in values.tolist():
                for column, value in zip(self._columns, row, strict=True):
                    _checked(value, f"observed {column}")
        return values


def checked_stamp(stamp: float) -> float:
    return _checked(stamp, "a stamp", MAX_STAMP)


def checked_pose(pose: tuple[float, ...], what: str) -> Pose:
    if len(pose) != 3:
        raise InputError(f"{what} must be x, y and theta, not {quote(pose)}")
    return (_checked(pose[0], what), _checked(pose[1], what), _checked(pose[2], what))


def _checked(value: float | None, what: str, most: float = MAX_MAGNITUDE) -> float:
    if type(value) is float and -most <= value <= most:
        return value
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = inf
    if -most <= number <= most:
        return number
    raise InputError(f"{what} must be a finite number within ±{most:g}, not {quote(value)}")


def _mount(mount: tuple[float, ...] | None) -> Pose:
    return IDENTITY if mount is None or mount is IDENTITY else checked_pose(mount, "a mount")


def _worse(reported: float | None, stated: float) -> float:
    """By how much a sensor says that it is worse than its parameters."""
    return reported / stated if reported is not None and stated < reported < MAX_MAGNITUDE else 1.0
