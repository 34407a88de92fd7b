"""Where the things that the landmark sensor can see truly are, as time passes."""

from __future__ import annotations

import math

import numpy as np

from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.sim.clock import FREQUENCY
from mhe_slam_ros.sim.faults import Faults
from mhe_slam_ros.sim.noise import Stream
from mhe_slam_ros.sim.worlds import World

_MOVER_RADII = (1.0, 2.0)  # m


def landmarks_at(world: World, faults: Faults, tick: int) -> Array:
    landmarks = world.landmarks.copy()
    for fault in faults.of("moved"):
        moved_id, *shift = fault.sizes
        if fault.seconds is None:
            done = float(fault.is_on(tick))
        else:
            done = min(max((tick / FREQUENCY - fault.start) / fault.seconds, 0.0), 1.0)
        landmarks[int(moved_id)] += np.multiply(done, shift)
    for fault in faults.on("swapped", tick):
        pair = [int(each) for each in fault.sizes]
        landmarks[pair] = landmarks[pair[::-1]]
    return landmarks


class Movers:
    """Each walks round and round some landmark, so that it stays near the robot's course."""

    def __init__(self, world: World, faults: Faults, seed: int) -> None:
        self._faults = [fault for fault in faults.of("movers") for _ in range(int(fault.sizes[0]))]
        self.count = count = len(self._faults)
        generator = Stream.MOVERS.generator(seed)
        self._centres = world.landmarks[generator.integers(len(world.landmarks), size=count)]
        self._radii = generator.uniform(*_MOVER_RADII, count)
        self._phases = generator.uniform(0.0, math.tau, count)
        self._turn_rates = np.array([fault.sizes[1] for fault in self._faults]) / self._radii

    def at(self, tick: int) -> Array:
        """NaN for those that are not there."""
        angles = self._phases + self._turn_rates * tick / FREQUENCY
        radii = np.where([fault.is_on(tick) for fault in self._faults], self._radii, np.nan)
        return self._centres + np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
