"""Checks each measurement, corrects it, gives it its noise, and passes it to the timeline."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from math import hypot, inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.config.sensors import PoseParameters
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import ARRAYS, IDENTITY, Array, Indices, Pose
from mhe_slam_ros.core.limits import MAX_MAGNITUDE, MAX_OBSERVATIONS_PER_MESSAGE, MAX_STAMP
from mhe_slam_ros.core.map.landmark_map import LandmarkMap, anchor_variance
from mhe_slam_ros.core.measurements import (
    NOISE_NAMES,
    Fix,
    Heading,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.models.sensor import Sensor, worsened
from mhe_slam_ros.core.window.motion import NO_MOTION
from mhe_slam_ros.core.window.readings import AnchorSighting, PoseFix, Sightings
from mhe_slam_ros.core.window.timeline import Timeline

if TYPE_CHECKING:
    from mhe_slam_ros.core.association.scans import ScanQueue

_ALL = slice(None)


class _Source(NamedTuple):
    """Of fixes."""

    name: str
    stated: PoseParameters
    limit_xy: float
    limit_theta: float

    @classmethod
    def of(cls, name: str, own: Config) -> _Source:
        return cls(name, own.pose, own.limit("pose.limit_xy"), own.limit("pose.limit_theta"))


class Intake:
    def __init__(
        self,
        config: Config,
        timeline: Timeline,
        landmark_map: LandmarkMap,
        counts: dict[str, int],
        scans: ScanQueue | None,
    ) -> None:
        """`scans` takes the detections that have yet to be matched to their landmarks."""
        self._scans = scans
        self._config = config
        self._timeline = timeline
        self._map = landmark_map
        self._counts = counts
        self._serials = count()
        self._sensors = {
            name: (sensor, config.landmark_sensors[name].landmarks)
            for name, sensor in Sensor.all_of(config).items()
        }
        self._sources = {name: _Source.of(name, own) for name, own in config.pose_sensors.items()}
        fuse = "none" if config.pose.fuse == "none" else "heading"
        compass = _Source.of("", config)
        self._compass = compass._replace(stated=replace(config.pose, fuse=fuse, mount=None))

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
            self._add_fix(measurement, named.pick(self._sources, measurement.sensor, "pose"))
        elif isinstance(measurement, Heading):
            stamp, theta, sigma = measurement
            self._add_fix(Fix(stamp, theta=theta, sigma_theta=sigma), self._compass)
        else:
            raise InputError(f"{quote(measurement)} is not a measurement")

    def _add_fix(self, fix: Fix, source: _Source) -> None:
        stated, fuse, position, heading = source.stated, source.stated.fuse, None, None
        stamp = checked_stamp(fix.stamp) - stated.delay
        if fuse in ("full", "position") and (fix.x is not None or fix.y is not None):
            position = (_checked(fix.x, "fix x"), _checked(fix.y, "fix y"))
        if fuse in ("full", "heading") and fix.theta is not None:
            heading = _checked(fix.theta, "fix theta")
        if position is None and heading is None:
            return
        sigma_xy, limit_xy = _figures(stated.sigma_xy, source.limit_xy, fix.sigma_xy, fix.limit_xy)
        sigma_theta, limit_theta = _figures(
            stated.sigma_theta, source.limit_theta, fix.sigma_theta, fix.limit_theta
        )
        where = (stamp, _mount(stated.mount or fix.mount), position, heading)
        noise = (sigma_xy**2, sigma_theta**2, limit_xy, limit_theta)
        self._timeline.require_room()
        self._timeline.add(PoseFix(next(self._serials), *where, *noise, NO_MOTION, source.name))

    def _add_observations(self, observations: Observations) -> None:
        sensor, stated = named.pick(self._sensors, observations.sensor, "landmarks")
        ids: Any = observations.ids
        stamp = checked_stamp(observations.stamp) - stated.delay
        if isinstance(ids, np.ndarray):
            ids = ids.tolist()
        if not ids:
            return
        values = _checked_values(observations.values, len(ids), stated.model)
        values = sensor.model.corrected(values, stated.range_scale, stated.range_offset)
        mount = _mount(stated.mount or observations.mount)
        rows = sensor.rows(
            values, observations.noise and _checked_noise(observations.noise, len(ids))
        )
        if stated.association == "nearest":
            assert self._scans is not None
            self._timeline.require_room(len(self._scans))
            if len(rows := rows[self._in_reach(sensor, rows)]):
                self._scans.add(stamp, mount, sensor, rows)
            return
        if None in ids:
            setting = named.parameter("landmarks", sensor.name, "association")
            raise InputError(
                f"an observation has no ID; to match by place, set '{setting}: nearest'"
            )
        self._timeline.require_room()
        slots = self._map.slots(ids)

        if len(set(slots)) < len(slots):
            contents = zip(slots, map(tuple, values.tolist()), strict=True)
            distinct = list({content: row for row, content in enumerate(contents)}.values())
            self._counts["dropped_repeated"] += len(slots) - len(distinct)
            slots, rows = [slots[row] for row in distinct], rows[distinct]
        if (kept := self._in_reach(sensor, rows)) is not _ALL:
            slots, rows = np.array(slots)[kept].tolist(), rows[kept]
        self.add_sightings(stamp, mount, sensor, rows, slots)

    def add_sightings(
        self, stamp: float, mount: Pose, sensor: Sensor, rows: Array, slots: list[int]
    ) -> None:
        """Checked and corrected ones, whose landmarks are known."""
        if self._map.anchors:
            slots, rows = self._take_anchors(stamp, mount, sensor, slots, rows)
        if slots:
            self._timeline.add(Sightings(next(self._serials), stamp, mount, sensor, slots, rows))

    def _in_reach(self, sensor: Sensor, rows: Array) -> Indices | slice:
        if not sensor.model.has_range:
            return _ALL
        ranges, (least, most) = sensor.model.polar(rows.T, ARRAYS)[1], sensor.readable_ranges
        if min(listed := ranges.tolist()) >= least and max(listed) <= most:
            return _ALL
        kept = np.flatnonzero((ranges >= least) & (ranges <= most))
        self._counts["dropped_out_of_range"] += len(rows) - len(kept)
        return kept

    def _take_anchors(
        self, stamp: float, mount: Pose, sensor: Sensor, slots: list[int], rows: Array
    ) -> tuple[list[int], Array]:
        """Sightings of anchors measure the pose. Returns the others."""
        anchors, others = self._map.anchors, []
        for index, (slot, row) in enumerate(zip(slots, rows.tolist(), strict=True)):
            if slot >= len(anchors):
                others.append(index)
                continue
            anchor = anchors[slot]
            seen = (stamp, mount, sensor, slot, tuple(row))
            known = ((anchor.x, anchor.y), anchor.bound, anchor_variance(anchor.bound))
            self._timeline.add(AnchorSighting(next(self._serials), *seen, *known))
        return [slots[index] for index in others], rows[others]


def _checked_values(given: Array, count: int, model: str) -> Array:
    columns = MODELS[model].columns
    if count > MAX_OBSERVATIONS_PER_MESSAGE:
        raise InputError(
            f"{count} observations in one message; the limit is {MAX_OBSERVATIONS_PER_MESSAGE}"
        )
    try:
        values = np.asarray(given, dtype=float).reshape(count, len(columns))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"each observation needs {' and '.join(columns)}, as numbers, "
            f"with 'landmarks.model: {model}'"
        ) from None
    if not hypot(*values.ravel().tolist()) <= MAX_MAGNITUDE:
        for row in values.tolist():
            for column, value in zip(columns, row, strict=True):
                _checked(value, f"observed {column}")
    return values


def _checked_noise(noise: Mapping[str, Array], count: int) -> dict[str, Array]:
    checked = {}
    for name, figures in noise.items():
        if name not in NOISE_NAMES:
            raise InputError(f"{quote(name)} is none of {', '.join(NOISE_NAMES)}")
        try:
            checked[name] = np.asarray(figures, dtype=float).reshape(count)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"'{name}' must be a number for each observation") from None
        if (checked[name] < 0).any():
            raise InputError(f"'{name}' cannot be negative, as {np.nanmin(checked[name]):g} is")
    return checked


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


def _figures(
    sigma: float, limit: float, own_sigma: float | None, own_limit: float | None
) -> tuple[float, float]:
    if own_sigma is None and own_limit is None:
        return sigma, limit
    try:
        sigma, limit = worsened(sigma, limit, float(own_sigma or 0), float(own_limit or 0))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"a fix's sigma and limit must be numbers, not {quote((own_sigma, own_limit))}"
        ) from None
    return float(sigma), float(limit)
