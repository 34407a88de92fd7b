"""Runs the landmark kernel on records, in batches, on as many threads as pay."""

from __future__ import annotations

from itertools import chain

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernel import Batch, Kernel
from mhe_slam_ros.core.landmarks.record import MISSED, SETTINGS, SOLVED
from mhe_slam_ros.core.landmarks.update import update_function
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.pool import Pool
from mhe_slam_ros.core.sensors import SENSORS

_BATCH_ROWS = 256  # their records stay in the processor's cache
# Waking a thread costs about as much as this many rows.
_WAKING_ROWS = {True: 80, False: 8}  # by whether the kernel is compiled


class Runner:
    def __init__(self, config: Config, pool: Pool, solves: bool) -> None:
        landmarks, sensor = config.landmarks, SENSORS[config.landmarks.model]
        function, self.layout = update_function(
            landmarks.model, landmarks.horizon, landmarks.outliers + 1, solves
        )
        self.min_sightings = sensor.sightings_to_fix + landmarks.outliers
        sigmas = sensor.sigmas(config)
        self._settings = np.array(
            [
                *(sigmas[0] ** 2, sigmas[-1] ** 2),
                *sensor.limits(config),
                *(landmarks.min_range, landmarks.max_range),
                *(config.odometry.sigma_xy**2, config.odometry.sigma_theta**2),
                self.min_sightings,
            ]
        )
        self._kernel = Kernel(function, config.compile)
        self._pool = pool
        self._batches = [self._new_batch()]  # one for each thread

    def update(self, records: Array, slots: NDArray[np.intp], sightings: Array) -> list[float]:
        """Apply a sighting to each of `slots`, which must differ. Returns the outcomes."""
        count, own = len(slots), self._batches[0]
        waking = _WAKING_ROWS[self._kernel.is_compiled]
        threads = min(self._pool.workers, count // (2 * waking))
        if threads < 2:
            return _update(own, records, slots, sightings)
        while len(self._batches) < threads:
            self._batches.append(self._new_batch())

        # This thread starts first, so it takes more. It loads its first batch before it wakes the
        # others, or they would all wait on each other for the GIL.
        share = (count - waking) // threads
        ends = [0, *(count - share * others for others in reversed(range(threads)))]
        _load(own, records, slots[: ends[1]], sightings)

        def work(thread: int) -> list[float]:
            rows = slice(ends[thread], ends[thread + 1])
            batch = self._batches[thread]
            return _update(batch, records, slots[rows], sightings[rows], is_loaded=thread == 0)

        return list(chain.from_iterable(self._pool.run(work, range(threads))))

    def trial(self, record: Array, sighting: Array, leniency: float = 1.0) -> Array | None:
        """What `record` would become, with the limits times `leniency`; None for a miss."""
        batch = self._batches[0]
        batch.inputs[0][0], batch.inputs[1][0] = record, sighting
        batch.inputs[2][0, SETTINGS["limits"]] *= leniency
        batch.run()
        batch.inputs[2][0] = self._settings
        return batch.outputs[0][0].copy() if batch.outputs[1][0, 0] <= SOLVED else None

    def _new_batch(self) -> Batch:
        batch = Batch(self._kernel, _BATCH_ROWS)
        batch.inputs[2][:] = self._settings
        return batch


def _load(batch: Batch, records: Array, slots: NDArray[np.intp], sightings: Array) -> None:
    rows = min(len(slots), _BATCH_ROWS)
    records.take(slots[:rows], 0, batch.inputs[0][:rows], "clip")
    batch.inputs[1][:rows] = sightings[:rows]


def _update(
    batch: Batch, records: Array, slots: NDArray[np.intp], sightings: Array, is_loaded: bool = False
) -> list[float]:
    outcomes: list[float] = []
    for first in range(0, len(slots), _BATCH_ROWS):
        some = slots[first : first + _BATCH_ROWS]
        if first or not is_loaded:
            _load(batch, records, some, sightings[first:])
        rows = len(some)
        # Each size of batch has to be set up once, so large ones come in steps.
        batch.run(rows if rows <= 16 else -(-rows // 4) * 4)
        updated, outcome = batch.outputs[0][:rows], batch.outputs[1][:rows, 0]
        listed = outcome.tolist()
        if max(listed) < MISSED:
            records[some] = updated
        else:
            records[some[outcome < MISSED]] = updated[outcome < MISSED]
        outcomes += listed
    return outcomes
