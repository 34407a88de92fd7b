"""A recording as arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mhe_slam_ros.calibrate.constants import (
    MAX_SIGHTINGS,
    MAX_TICKS,
    MIN_FREQUENCY,
    MIN_TICKS,
)
from mhe_slam_ros.calibrate.corrections import Corrections
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import ARRAYS, IDENTITY, Array, Indices, Mask
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.measurements import (
    Fix,
    Heading,
    LandmarkId,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)
from mhe_slam_ros.core.models.landmarks import MODELS, LandmarkModel
from mhe_slam_ros.core.window.odometry import OdometryPath


class NotEnoughData(InputError):
    """Its message does not name the recording yet."""


@dataclass(frozen=True)
class Readings:
    """Measurements of one kind, in the order of their stamps."""

    stamps: Array
    values: Array  # a row for each
    mounts: Array
    landmarks: Indices  # for sightings, which landmark
    own: Mapping[str, Array]  # the figures that they report, such as `sigma_xy`; 0 for none

    def __len__(self) -> int:
        return len(self.stamps)

    def select(self, which: Indices | Mask) -> Readings:
        own = {name: figures[which] for name, figures in self.own.items()}
        return Readings(
            self.stamps[which], self.values[which], self.mounts[which], self.landmarks[which], own
        )


def nearest(sorted_stamps: Array, wanted: Array) -> Indices:
    """For each of `wanted`, the index of the nearest stamp."""
    return np.searchsorted((sorted_stamps[1:] + sorted_stamps[:-1]) / 2, wanted)


class DeadReckoning:
    """The odometry at any stamps, with its resets bridged as the estimator bridges them."""

    def __init__(self, odometry: list[Odometry | Velocity], config: Config) -> None:
        own_stamps = np.unique([sample.stamp for sample in odometry])
        self.period = float(np.median(np.diff(own_stamps))) if len(own_stamps) > 1 else math.inf
        self.frequency = max(config.frequency, min(MIN_FREQUENCY, round(1 / self.period)))
        count = math.floor((own_stamps[-1] - own_stamps[0] + 1e-6) * self.frequency) + 1
        self.ticks: Array = own_stamps[0] + np.arange(count) / self.frequency

        integrated = OdometryPath(config, Counter())
        for sample in odometry:
            integrated.add(sample)
        self._stamps = np.union1d(own_stamps, self.ticks)
        found = [integrated.at(stamp) for stamp in self._stamps.tolist()]
        self._poses = np.array([point.pose for point in found])
        self._driven = np.array([(point.distance, point.turn) for point in found])
        self.extent = float(np.hypot(*np.ptp(self._poses[:, :2], axis=0)))
        # A radian counts as a metre.
        motion = np.cumsum(np.linalg.norm(np.diff(self.at(self.ticks), axis=0), axis=1))
        self.halfway = int(np.searchsorted(motion, motion[-1:] / 2).sum())  # a tick
        guessed = np.diff([sum(point[1:4]) for point in found]) > 0
        self._guessed_time = np.cumsum([0.0, *(guessed * np.diff(self._stamps))])

    def at(self, stamps: Array) -> Array:
        return np.column_stack([np.interp(stamps, self._stamps, part) for part in self._poses.T])

    def driven(self, stamps: Array) -> Array:
        """Rows of the distance and the turn so far, and the time."""
        sums = (np.interp(stamps, self._stamps, part) for part in self._driven.T)
        return np.column_stack([*sums, stamps - self.ticks[0]])

    def is_measured(self, stamps: Array) -> Mask:
        """For each step between `stamps`: whether it is free of gaps and resets."""
        return np.diff(np.interp(stamps, self._stamps, self._guessed_time)) < 1e-6


@dataclass(frozen=True)
class Samples:
    config: Config
    odometry: DeadReckoning
    positions: Readings
    headings: Readings
    sightings: Readings
    ids: list[LandmarkId]  # by the numbers in `sightings.landmarks`
    mounts_from_data: set[str]  # `landmarks` or `pose`, if from tf and not from the parameters
    cut_short: bool = False

    @property
    def model(self) -> LandmarkModel:
        return MODELS[self.config.landmarks.model]

    def own(self, name: str) -> Array | None:
        """What each reading reports of a figure such as `pose.limit_xy`; None if none does."""
        group, _, leaf = name.partition(".")
        fixes = self.headings if leaf.endswith("theta") else self.positions
        readings = {"landmarks": self.sightings, "pose": fixes}.get(group)
        return None if readings is None else readings.own.get(leaf)

    def ranges(self, by: Corrections) -> Array:
        """Of the sightings, as corrected; none if the model has no range."""
        if not self.model.has_range:
            return np.zeros(0)
        ranges: Array = self.model.polar(self.sightings_corrected(by).values.T, ARRAYS)[1]
        return ranges

    def sightings_corrected(self, by: Corrections) -> Readings:
        values = self.model.corrected(self.sightings.values, 1 + by.range_scale, by.range_offset)
        return replace(self.sightings, values=values)


def first_part(
    measurements: Iterable[Measurement], config: Config
) -> tuple[list[Measurement], bool]:
    """As many as a calibration uses, and whether there are more."""
    kept: list[Measurement] = []
    sighting_count, end = 0, math.inf
    for measurement in measurements:
        if measurement.stamp > end or sighting_count > MAX_SIGHTINGS:
            return kept, True
        kept.append(measurement)
        if isinstance(measurement, Observations):
            sighting_count += len(measurement.ids)
        elif end == math.inf and isinstance(measurement, (Odometry, Velocity)):
            end = measurement.stamp + MAX_TICKS / max(config.frequency, MIN_FREQUENCY)
    return kept, False


def collect(measurements: Iterable[Measurement], config: Config) -> Samples:
    """What the estimator would use of `measurements`, with the config's corrections."""
    odometry: list[Odometry | Velocity] = []
    fixes: list[Fix | Heading] = []
    messages: list[Observations] = []
    for measurement in measurements:
        if isinstance(measurement, Observations):
            messages.append(_earlier(measurement, config.landmarks.delay))
        elif isinstance(measurement, (Fix, Heading)):
            fixes.append(_earlier(measurement, config.pose.delay))
        else:
            odometry.append(_earlier(measurement, config.odometry.delay))

    reckoning = DeadReckoning(odometry, config) if odometry else None
    if reckoning is None or len(reckoning.ticks) < MIN_TICKS:
        raise NotEnoughData(f"too short: it takes odometry for at least {MIN_TICKS} ticks")
    first, last = reckoning.ticks[0] - 1e-6, reckoning.ticks[-1] + 1e-6
    positions, headings = _fixes([fix for fix in fixes if first <= fix.stamp <= last], config)
    messages = [seen for seen in messages if len(seen.ids) and first <= seen.stamp <= last]
    sightings, ids = _sightings(messages, config)
    from_data = {
        group
        for group, readings in (("landmarks", messages), ("pose", fixes))
        if getattr(config, group).mount is None
        and any(getattr(each, "mount", None) for each in readings)
    }
    return Samples(config, reckoning, positions, headings, sightings, ids, from_data)


def _earlier(measurement: Any, delay: float) -> Any:
    return measurement._replace(stamp=measurement.stamp - delay) if delay else measurement


def _fixes(fixes: list[Fix | Heading], config: Config) -> tuple[Readings, Readings]:
    fuse = config.pose.fuse
    positions: list[tuple[float | None, ...]] = []
    headings: list[tuple[float | None, ...]] = []
    for fix in fixes if fuse != "none" else ():
        if isinstance(fix, Heading):
            headings.append((fix.stamp, fix.theta, *IDENTITY, fix.sigma_theta, None))
            continue
        mount = config.pose.mount or fix.mount or IDENTITY
        if fix.x is not None and fix.y is not None and fuse != "heading":
            positions.append((fix.stamp, fix.x, fix.y, *mount, fix.sigma_xy, fix.limit_xy))
        if fix.theta is not None and fuse != "position":
            headings.append((fix.stamp, fix.theta, *mount, fix.sigma_theta, fix.limit_theta))
    return _readings(positions, 2, "xy"), _readings(headings, 1, "theta")


def _readings(rows: list[tuple[float | None, ...]], width: int, part: str) -> Readings:
    """From rows of a stamp, `width` values, a mount, and a sigma and a limit of `part`."""
    table = np.array(rows, dtype=float).reshape(-1, 1 + width + 5)
    own = _reported({f"sigma_{part}": table[:, -2], f"limit_{part}": table[:, -1]})
    none = np.zeros(len(table), np.intp)
    return Readings(table[:, 0], table[:, 1:-5], table[:, -5:-2], none, own)


def _reported(columns: Mapping[str, Array]) -> dict[str, Array]:
    cleaned = {name: np.fmax(each, 0.0).clip(max=MAX_MAGNITUDE) for name, each in columns.items()}
    return {name: column for name, column in cleaned.items() if column.any()}


def _column(messages: list[Observations], name: str) -> Array:
    own = ((seen.noise or {}).get(name, 0.0) for seen in messages)
    return np.concatenate(
        [np.broadcast_to(each, len(seen.ids)) for each, seen in zip(own, messages, strict=True)]
    )


def _sightings(messages: list[Observations], config: Config) -> tuple[Readings, list[LandmarkId]]:
    if not messages:
        return _readings([], len(MODELS[config.landmarks.model].columns), ""), []
    numbers: dict[Any, int] = {}
    landmarks = [numbers.setdefault(name, len(numbers)) for seen in messages for name in seen.ids]
    sizes = [len(seen.ids) for seen in messages]
    mounts = [config.landmarks.mount or seen.mount or IDENTITY for seen in messages]
    stated, values = config.landmarks, np.concatenate([seen.values for seen in messages])
    named = {name for seen in messages for name in seen.noise or ()}
    sightings = Readings(
        np.repeat([seen.stamp for seen in messages], sizes),
        MODELS[stated.model].corrected(values, stated.range_scale, stated.range_offset),
        np.repeat(mounts, sizes, axis=0),
        np.array(landmarks, dtype=np.intp),
        _reported({name: _column(messages, name) for name in named}),
    )
    return sightings.select(sightings.landmarks != numbers.get(None, -1)), list(numbers)
