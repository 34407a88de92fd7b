"""The landmark sensor, which sees all round, and the ways in which it goes wrong."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Array, Observations, Pose
from mhe_slam_ros.sim.noise import Noise, Stream
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.robot import compose, tick_at
from mhe_slam_ros.sim.worlds import FREQUENCY, MIN_RANGE, World


def landmarks_at(world: World, options: Options, tick: int) -> Array:
    """Where the landmarks truly are."""
    if not options.moved_landmark or tick < tick_at(options.moved_landmark[0]):
        return world.landmarks
    _, moved_id, *shift = options.moved_landmark
    landmarks = world.landmarks.copy()
    landmarks[int(moved_id)] += shift
    return landmarks


class Detector:
    """Call `measure` once for each tick, in order."""

    def __init__(self, world: World, options: Options) -> None:
        self._world = world
        self._options = options
        self._noise = Noise(options.noise, options.noise_scale)
        self._sightings = Stream.SIGHTINGS.generator(options.seed)
        self._misreads = Stream.MISREADS.generator(options.seed)
        self._phantoms = Stream.PHANTOMS.generator(options.seed)
        self._next_phantom_id = len(world.landmarks)

    def measure(self, tick: int, truth: Pose) -> Observations:
        x, y, theta = compose(truth, self._options.mount)
        offsets = landmarks_at(self._world, self._options, tick) - (x, y)
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        seen = np.flatnonzero((distances >= MIN_RANGE) & (distances <= self._world.max_range))
        ranges = distances[seen]
        bearings = np.arctan2(offsets[seen, 1], offsets[seen, 0]) - theta
        # Drawn for the landmarks out of view too, so that each keeps its noise whatever is in view.
        uniform = self._sightings.random((len(offsets), 2))[seen]
        ids: list[int] = self._misread(seen).tolist()

        happens, direction, distance = self._phantoms.random(3)
        if happens < self._options.phantoms:
            ids.append(self._next_phantom_id)
            self._next_phantom_id += 1
            bearings = np.append(bearings, math.tau * direction)
            ranges = np.append(ranges, MIN_RANGE + distance * (self._world.max_range - MIN_RANGE))
            uniform = np.vstack([uniform, (0.5, 0.5)])
        return Observations(tick / FREQUENCY, ids, self._readings(bearings, ranges, uniform))

    def _misread(self, seen: NDArray[np.intp]) -> NDArray[np.intp]:
        if not self._options.misread_ids:
            return seen
        count = len(self._world.landmarks)
        wrong = self._misreads.random(len(seen)) < self._options.misread_ids
        others = (seen + self._misreads.integers(1, count, len(seen))) % count
        return np.where(wrong, others, seen)

    def _readings(self, bearings: Array, ranges: Array, uniform: Array) -> Array:
        if self._options.model == "position":
            exact = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])
            return exact + self._noise.planar(uniform)
        errors = self._noise.scalar(uniform)
        readings = {
            "bearing": (bearings + errors[:, 0] + math.pi) % math.tau - math.pi,
            "range": ranges + errors[:, 1],
        }
        return np.column_stack([readings[name] for name in MODEL_COLUMNS[self._options.model]])
