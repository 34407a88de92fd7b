"""The landmark sensor, which sees all round, and the ways in which it goes wrong."""

from __future__ import annotations

import math

import numpy as np

from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices, Pose, between, wrap_all
from mhe_slam_ros.core.measurements import Observations
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.sim.noise import Noise, Stream
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.robot import moved, tick_at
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
        self._model = MODELS[options.model]
        self._noise = Noise(options.noise, options.noise_scale)
        self._sightings = Stream.SIGHTINGS.generator(options.seed)
        self._misreads = Stream.MISREADS.generator(options.seed)
        self._phantoms = Stream.PHANTOMS.generator(options.seed)
        self._next_phantom_id = len(world.landmarks)

    def measure(self, tick: int, truth: Pose) -> Observations:
        landmarks = landmarks_at(self._world, self._options, tick)
        sensor = moved(truth, self._options.mount)
        x, y = np.array(between(sensor, (*landmarks.T, 0.0))[:2])
        distances = np.sqrt(x * x + y * y)
        seen = np.flatnonzero((distances >= MIN_RANGE) & (distances <= self._world.max_range))
        x, y = x[seen], y[seen]
        # Drawn for the landmarks out of view too, so that each keeps its noise whatever is in view.
        uniform = self._sightings.random((len(landmarks), 2))[seen]
        ids: list[int] = self._misread(seen).tolist()

        happens, direction, distance = self._phantoms.random(3)
        if happens < self._options.phantoms:
            ids.append(self._next_phantom_id)
            self._next_phantom_id += 1
            distance = MIN_RANGE + distance * (self._world.max_range - MIN_RANGE)
            x = np.append(x, distance * math.cos(math.tau * direction))
            y = np.append(y, distance * math.sin(math.tau * direction))
            uniform = np.vstack([uniform, (0.5, 0.5)])
        return Observations(tick / FREQUENCY, ids, self._readings(x, y, uniform))

    def _misread(self, seen: Indices) -> Indices:
        if not self._options.misread_ids:
            return seen
        count = len(self._world.landmarks)
        wrong = self._misreads.random(len(seen)) < self._options.misread_ids
        others = (seen + self._misreads.integers(1, count, len(seen))) % count
        return np.where(wrong, others, seen)

    def _readings(self, x: Array, y: Array, uniform: Array) -> Array:
        parts = self._model.noise
        readings = np.column_stack(self._model.measure(x, y, ARRAYS))
        readings += self._noise.sighting(parts, uniform)
        angles = np.array(parts) == "bearing"
        readings[:, angles] = wrap_all(readings[:, angles])
        return readings
