"""The landmark sensor, which sees all round, and the ways in which it goes wrong."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices, Pose, between, wrap_all
from mhe_slam_ros.core.measurements import Observations
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.sim.clock import FREQUENCY
from mhe_slam_ros.sim.faults import Fault
from mhe_slam_ros.sim.noise import Noise, Stream
from mhe_slam_ros.sim.options import Options
from mhe_slam_ros.sim.robot import moved
from mhe_slam_ros.sim.scene import Movers, landmarks_at
from mhe_slam_ros.sim.worlds import MIN_RANGE, World

_SHORTEST_READING = 1e-3  # m


class Detector:
    """Call `measure` once for each tick, in order."""

    def __init__(self, world: World, options: Options) -> None:
        self._world = world
        self._options = options
        self._faults = options.all_faults
        self._model = MODELS[options.model]
        self._noise = Noise(options.noise, options.noise_scale)
        self._chance = {stream: stream.generator(options.seed) for stream in Stream}
        self._movers = Movers(world, self._faults, options.seed)
        self._next_false_id = len(world.landmarks) + self._movers.count

    def measure(self, tick: int, truth: Pose) -> Observations:
        seen, x, y, uniform = self._in_view(tick, truth)
        x, y = self._distorted(tick, seen, x, y)
        ids: list[Any] = self._misread(seen).tolist()

        if false := self._phantom() + self._clutter(tick, len(seen)):
            ids += range(self._next_false_id, self._next_false_id + len(false))
            self._next_false_id += len(false)
            x = np.append(x, [distance * math.cos(angle) for angle, distance in false])
            y = np.append(y, [distance * math.sin(angle) for angle, distance in false])
            uniform = np.vstack([uniform, np.full((len(false), 2), 0.5)])

        readings = self._readings(x, y, uniform)
        if self._options.no_ids:
            # Shuffled, because the order of the rows would give the IDs away.
            ids, readings = [None] * len(ids), self._chance[Stream.ORDER].permutation(readings)
        stamp = tick / FREQUENCY + self._faults.total("sighting_delay", tick)
        return Observations(stamp, ids, readings)

    def _in_view(self, tick: int, truth: Pose) -> tuple[Indices, Array, Array, Array]:
        """The IDs, their places in the sensor's frame, and the numbers for their noise."""
        things = landmarks_at(self._world, self._faults, tick)
        # Drawn for the landmarks out of view too, so that each keeps its noise whatever is in view.
        uniform = self._chance[Stream.SIGHTINGS].random((len(things), 2))
        if count := self._movers.count:
            things = np.vstack([things, self._movers.at(tick)])
            uniform = np.vstack([uniform, self._chance[Stream.MOVER_SIGHTINGS].random((count, 2))])
        sensor = moved(truth, self._options.mount)
        for fault in self._faults.on("turned_mount", tick):
            sensor = moved(sensor, (0.0, 0.0, *fault.sizes))
        x, y = np.array(between(sensor, (*things.T, 0.0))[:2])
        distances = np.sqrt(x * x + y * y)
        seen = np.flatnonzero((distances >= MIN_RANGE) & (distances <= self._world.max_range))
        return seen, x[seen], y[seen], uniform[seen]

    def _distorted(self, tick: int, seen: Indices, x: Array, y: Array) -> tuple[Array, Array]:
        """Where things seem to be. The model reads that, so each fault serves every model."""

        def size_for_each(fault: Fault, size: Any, otherwise: float) -> Array:
            return np.where(fault.id is None or seen == fault.id, size, otherwise)

        ranges = distances = np.hypot(x, y)
        for fault in self._faults.on("range_scale", tick):
            ranges = ranges * size_for_each(fault, fault.sizes[0], 1.0)
        for fault in self._faults.on("range_offset", tick):
            ranges = ranges + size_for_each(fault, fault.sizes[0], 0.0)
        for fault in self._faults.on("range_spikes", tick):
            share, metres = fault.sizes
            happens, height = self._chance[Stream.SPIKES].random((2, len(seen)))
            ranges = ranges + size_for_each(fault, (happens < share) * metres * (1 + height) / 2, 0)
        stretch = np.maximum(ranges, _SHORTEST_READING) / distances
        return x * stretch, y * (-stretch if self._faults.on("mirrored", tick) else stretch)

    def _phantom(self) -> list[tuple[float, float]]:
        """The bearing and the distance of one, if there is one in this tick."""
        happens, direction, distance = self._chance[Stream.PHANTOMS].random(3)
        if happens >= self._options.phantoms:
            return []
        return [(math.tau * direction, MIN_RANGE + distance * (self._world.max_range - MIN_RANGE))]

    def _clutter(self, tick: int, real: int) -> list[tuple[float, float]]:
        """Bearings and distances, evenly spread over the area in view."""
        chance, clutter = self._chance[Stream.CLUTTER], []
        for fault in self._faults.on("clutter", tick):
            (share,) = fault.sizes
            for _ in range(chance.poisson(real * share / (1 - share))):
                distance = math.sqrt(chance.uniform(MIN_RANGE**2, self._world.max_range**2))
                clutter.append((chance.uniform(0.0, math.tau), distance))
        return clutter

    def _misread(self, seen: Indices) -> Indices:
        if not self._options.misread_ids:
            return seen
        count, chance = len(self._world.landmarks), self._chance[Stream.MISREADS]
        wrong = chance.random(len(seen)) < self._options.misread_ids
        others = (seen + chance.integers(1, count, len(seen))) % count
        return np.where(wrong, others, seen)

    def _readings(self, x: Array, y: Array, uniform: Array) -> Array:
        parts = self._model.noise
        readings = np.column_stack(self._model.measure(x, y, ARRAYS))
        readings += self._noise.sighting(parts, uniform)
        angles = np.array(parts) == "bearing"
        readings[:, angles] = wrap_all(readings[:, angles])
        return readings
