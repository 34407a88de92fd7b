"""A recording as arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mhe_slam_ros.calibrate.constants import (
    MAX_REPORTED_SIGMA,
    MAX_SIGHTINGS,
    MAX_TICKS,
    MIN_FREQUENCY,
    MIN_TICKS,
)
from mhe_slam_ros.calibrate.corrections import Corrections
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import IDENTITY, Array, Indices, Mask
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

    def __len__(self) -> int:
        return len(self.stamps)

    def select(self, which: Indices | Mask) -> Readings:
        return Readings(
            self.stamps[which], self.values[which], self.mounts[which], self.landmarks[which]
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
        self.extent = float(np.hypot(*np.ptp(self._poses[:, :2], axis=0)))
        # A radian counts as a metre.
        motion = np.cumsum(np.linalg.norm(np.diff(self.at(self.ticks), axis=0), axis=1))
        self.halfway = int(np.searchsorted(motion, motion[-1:] / 2).sum())  # a tick
        guessed = np.diff([sum(point[1:4]) for point in found]) > 0
        self._guessed_time = np.cumsum([0.0, *(guessed * np.diff(self._stamps))])

    def at(self, stamps: Array) -> Array:
        return np.column_stack([np.interp(stamps, self._stamps, part) for part in self._poses.T])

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
    reported: dict[str, float]  # the median of each sigma that the fixes report
    mount_is_from_data: bool  # from tf or the messages, and not from the parameters
    cut_short: bool

    @property
    def model(self) -> LandmarkModel:
        return MODELS[self.config.landmarks.model]

    def sightings_corrected(self, by: Corrections) -> Readings:
        values = self.model.corrected(self.sightings.values, 1 + by.range_scale, by.range_offset)
        return replace(self.sightings, values=values)


def collect(measurements: Iterable[Measurement], config: Config) -> Samples:
    """What the estimator would use of `measurements`, with the config's corrections."""
    odometry: list[Odometry | Velocity] = []
    fixes: list[Fix | Heading] = []
    messages: list[Observations] = []
    sighting_count, cut_short = 0, False
    longest = MAX_TICKS / max(config.frequency, MIN_FREQUENCY)
    for measurement in measurements:
        elapsed = measurement.stamp - odometry[0].stamp if odometry else 0.0
        if elapsed > longest or sighting_count > MAX_SIGHTINGS:
            cut_short = True
            break
        if isinstance(measurement, Observations):
            messages.append(_earlier(measurement, config.landmarks.delay))
            sighting_count += len(measurement.ids)
        elif isinstance(measurement, (Fix, Heading)):
            fixes.append(_earlier(measurement, config.pose.delay))
        else:
            odometry.append(_earlier(measurement, config.odometry.delay))

    reckoning = DeadReckoning(odometry, config) if odometry else None
    if reckoning is None or len(reckoning.ticks) < MIN_TICKS:
        raise NotEnoughData(f"too short: it takes odometry for at least {MIN_TICKS} ticks")
    first, last = reckoning.ticks[0] - 1e-6, reckoning.ticks[-1] + 1e-6
    positions, headings = _fixes([fix for fix in fixes if first <= fix.stamp <= last], config)
    sightings, ids = _sightings([seen for seen in messages if first <= seen.stamp <= last], config)
    from_data = config.landmarks.mount is None and any(seen.mount for seen in messages)
    return Samples(
        config,
        reckoning,
        positions,
        headings,
        sightings,
        ids,
        _reported(fixes),
        from_data,
        cut_short,
    )


def _earlier(measurement: Any, delay: float) -> Any:
    return measurement._replace(stamp=measurement.stamp - delay) if delay else measurement


def _fixes(fixes: list[Fix | Heading], config: Config) -> tuple[Readings, Readings]:
    fuse = config.pose.fuse
    positions: list[tuple[float, ...]] = []
    headings: list[tuple[float, ...]] = []
    for fix in fixes if fuse != "none" else ():
        if isinstance(fix, Heading):
            headings.append((fix.stamp, fix.theta, *IDENTITY))
            continue
        mount = config.pose.mount or fix.mount or IDENTITY
        if fix.x is not None and fix.y is not None and fuse != "heading":
            positions.append((fix.stamp, fix.x, fix.y, *mount))
        if fix.theta is not None and fuse != "position":
            headings.append((fix.stamp, fix.theta, *mount))
    return _readings(positions, 2), _readings(headings, 1)


def _reported(fixes: list[Fix | Heading]) -> dict[str, float]:
    medians = {}
    for name in ("sigma_xy", "sigma_theta"):
        sigmas = [getattr(fix, name, None) or 0.0 for fix in fixes]
        if usable := [sigma for sigma in sigmas if 0 < sigma < MAX_REPORTED_SIGMA]:
            medians[f"pose.{name}"] = float(np.median(usable))
    return medians


def _readings(rows: list[tuple[float, ...]], width: int) -> Readings:
    table = np.array(rows, dtype=float).reshape(-1, 1 + width + 3)
    return Readings(table[:, 0], table[:, 1:-3], table[:, -3:], np.zeros(len(table), np.intp))


def _sightings(messages: list[Observations], config: Config) -> tuple[Readings, list[LandmarkId]]:
    if not messages:
        return _readings([], len(MODELS[config.landmarks.model].columns)), []
    numbers: dict[Any, int] = {}
    landmarks = [numbers.setdefault(name, len(numbers)) for seen in messages for name in seen.ids]
    sizes = [len(seen.ids) for seen in messages]
    mounts = [config.landmarks.mount or seen.mount or IDENTITY for seen in messages]
    stated, values = config.landmarks, np.concatenate([seen.values for seen in messages])
    sightings = Readings(
        np.repeat([seen.stamp for seen in messages], sizes),
        MODELS[stated.model].corrected(values, stated.range_scale, stated.range_offset),
        np.repeat(mounts, sizes, axis=0),
        np.array(landmarks, dtype=np.intp),
    )
    return sightings, list(numbers)
