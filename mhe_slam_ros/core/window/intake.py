"""Checks each measurement, corrects it, gives it its noise, and passes it to the timeline."""

from __future__ import annotations

import math
from itertools import count
from math import hypot, inf

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import ARRAYS, IDENTITY, Array, Pose
from mhe_slam_ros.core.limits import MAX_MAGNITUDE, MAX_OBSERVATIONS_PER_MESSAGE, MAX_STAMP
from mhe_slam_ros.core.map.landmark_map import LandmarkMap, anchor_variance
from mhe_slam_ros.core.measurements import (
    Fix,
    Heading,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)
from mhe_slam_ros.core.models.sensor import Sensor
from mhe_slam_ros.core.window.readings import AnchorSighting, PoseFix, Sightings
from mhe_slam_ros.core.window.timeline import Timeline


class Intake:
    def __init__(
        self, config: Config, timeline: Timeline, landmark_map: LandmarkMap, counts: dict[str, int]
    ) -> None:
        self._config = config
        self._timeline = timeline
        self._map = landmark_map
        self._counts = counts
        self._serials = count()
        self._fix_limits = config.limit("pose.limit_xy"), config.limit("pose.limit_theta")
        self._sensor = sensor = Sensor.of(config)
        self._noise = np.array([[0.0, 0.0, *sensor.variances, *sensor.limits]])
        # The ranges that a landmark at either end of the sensor's reach can be read at.
        least, most = (
            sensor.model.region(
                sensor.model.measure(end, 0.0, math), sensor.limits, sensor.reach, math
            )
            for end in sensor.reach
        )
        self._ranges = (least.near - least.radius, most.far + most.radius)

    def add(self, measurement: Measurement) -> None:
        stated = self._config
        if isinstance(measurement, Observations):
            self._add_observations(measurement)
        elif isinstance(measurement, Odometry):
            stamp = checked_stamp(measurement.stamp) - stated.odometry.delay
            self._timeline.add_odometry(Odometry(stamp, *checked_pose(measurement[1:], "odometry")))
        elif isinstance(measurement, Velocity):
            stamp = checked_stamp(measurement.stamp) - stated.odometry.delay
            v, omega = (
                _checked(measurement.v, "odometry v"),
                _checked(measurement.omega, "odometry omega"),
            )
            self._timeline.add_odometry(Velocity(stamp, v, omega))
        elif isinstance(measurement, Fix):
            self._add_fix(measurement, stated.pose.fuse, stated.pose.mount)
        elif isinstance(measurement, Heading):
            stamp, theta, sigma = measurement
            fuse = "none" if stated.pose.fuse == "none" else "heading"
            self._add_fix(Fix(stamp, theta=theta, sigma_theta=sigma), fuse, IDENTITY)
        else:
            raise InputError(f"{quote(measurement)} is not a measurement")

    def _add_fix(self, fix: Fix, fuse: str, mount: tuple[float, ...] | None) -> None:
        stated, position, heading = self._config.pose, None, None
        stamp = checked_stamp(fix.stamp) - stated.delay
        if fuse in ("full", "position") and (fix.x is not None or fix.y is not None):
            position = (_checked(fix.x, "fix x"), _checked(fix.y, "fix y"))
        if fuse in ("full", "heading") and fix.theta is not None:
            heading = _checked(fix.theta, "fix theta")
        if position is None and heading is None:
            return
        worse_xy = _worse(fix.sigma_xy, stated.sigma_xy)
        worse_theta = _worse(fix.sigma_theta, stated.sigma_theta)
        variances = ((worse_xy * stated.sigma_xy) ** 2, (worse_theta * stated.sigma_theta) ** 2)
        limits = (worse_xy * self._fix_limits[0], worse_theta * self._fix_limits[1])
        where = (stamp, _mount(mount or fix.mount), position, heading)
        self._timeline.require_room()
        self._timeline.add(PoseFix(next(self._serials), *where, *variances, *limits))

    def _add_observations(self, observations: Observations) -> None:
        stated, ids = self._config.landmarks, observations.ids
        stamp = checked_stamp(observations.stamp) - stated.delay
        if isinstance(ids, np.ndarray):
            ids = ids.tolist()
        if not ids:
            return
        values = self._checked_values(observations.values, len(ids))
        values = self._sensor.model.corrected(values, stated.range_scale, stated.range_offset)
        mount = _mount(stated.mount or observations.mount)
        self._timeline.require_room()
        slots = self._map.slots(ids)
        rows = self._noise.repeat(len(slots), axis=0)
        rows[:, :2] = values

        if len(set(slots)) < len(slots):
            contents = zip(slots, map(tuple, values.tolist()), strict=True)
            distinct = list({content: row for row, content in enumerate(contents)}.values())
            self._counts["dropped_repeated"] += len(slots) - len(distinct)
            slots, rows = [slots[row] for row in distinct], rows[distinct]
        if self._sensor.model.has_range:
            ranges, (least, most) = self._sensor.model.polar(rows.T, ARRAYS)[1], self._ranges
            if min(listed := ranges.tolist()) < least or max(listed) > most:
                kept = np.flatnonzero((ranges >= least) & (ranges <= most))
                self._counts["dropped_out_of_range"] += len(slots) - len(kept)
                slots, rows = [slots[row] for row in kept], rows[kept]
        if self._map.anchors:
            slots, rows = self._take_anchors(stamp, mount, slots, rows)
        if slots:
            self._timeline.add(
                Sightings(next(self._serials), stamp, mount, self._sensor, slots, rows)
            )

    def _take_anchors(
        self, stamp: float, mount: Pose, slots: list[int], rows: Array
    ) -> tuple[list[int], Array]:
        """Sightings of anchors measure the pose. Returns the others."""
        anchors, others = self._map.anchors, []
        for index, (slot, row) in enumerate(zip(slots, rows.tolist(), strict=True)):
            if slot >= len(anchors):
                others.append(index)
                continue
            anchor = anchors[slot]
            seen = (stamp, mount, self._sensor, slot, tuple(row))
            known = ((anchor.x, anchor.y), anchor.bound, anchor_variance(anchor.bound))
            self._timeline.add(AnchorSighting(next(self._serials), *seen, *known))
        return [slots[index] for index in others], rows[others]

    def _checked_values(self, given: Array, count: int) -> Array:
        columns = self._sensor.model.columns
        if count > MAX_OBSERVATIONS_PER_MESSAGE:
            raise InputError(
                f"{count} observations in one message; the limit is {MAX_OBSERVATIONS_PER_MESSAGE}"
            )
        try:
            values = np.asarray(given, dtype=float).reshape(count, len(columns))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"each observation needs {' and '.join(columns)}, as numbers, "
                f"with 'landmarks.model: {self._config.landmarks.model}'"
            ) from None
        if not hypot(*values.ravel().tolist()) <= MAX_MAGNITUDE:
            for row in values.tolist():
                for column, value in zip(columns, row, strict=True):
                    _checked(value, f"observed {column}")
        return values


def checked_stamp(stamp: float) -> float:
    if type(stamp) is float and -MAX_STAMP <= stamp <= MAX_STAMP:
        return stamp
    return _checked(stamp, "a stamp", MAX_STAMP)


def checked_pose(pose: tuple[float, ...], what: str) -> Pose:
    if len(pose) != 3:
        raise InputError(f"{what} must be x, y and theta, not {quote(pose)}")
    x, y, theta = pose
    if type(x) is type(y) is type(theta) is float and hypot(x, y, theta) <= MAX_MAGNITUDE:
        return x, y, theta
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
    if reported is None or not reported > stated:
        return 1.0
    return min(reported, MAX_MAGNITUDE) / stated
