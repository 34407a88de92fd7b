"""Runs the landmark kernel on records, in batches, on as many threads as pay."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.landmarks.record import MISSED, SETTINGS
from mhe_slam_ros.core.landmarks.update import update_function
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.sensors import SENSORS

_BATCH_ROWS = 256  # enough work to outweigh handing the GIL over
_ROWS_PER_THREAD = 192  # with fewer, waking a thread costs more than it gains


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
        count = len(slots)
        if count <= _BATCH_ROWS:
            return _update(self._batches[0], records, slots, sightings)
        threads = max(min(self._pool.workers, count // _ROWS_PER_THREAD), 1)
        while len(self._batches) < threads:
            self._batches.append(self._new_batch())

        # Rows differ in cost, and threads wake late, so each takes the next batch when it is free.
        outcomes = [0.0] * count
        waiting = iter(range(0, count, _BATCH_ROWS))

        def work(batch: Batch) -> None:
            for first in waiting:
                rows = slice(first, first + _BATCH_ROWS)
                outcomes[rows] = _update(batch, records, slots[rows], sightings[rows])

        self._pool.run(work, self._batches[:threads])
        return outcomes

    def trial(self, record: Array, sighting: Array, leniency: float = 1.0) -> Array | None:
        """What `record` would become, with the limits times `leniency`; None for a miss."""
        batch = self._batches[0]
        batch.inputs[0][0], batch.inputs[1][0] = record, sighting
        batch.inputs[2][0, SETTINGS["limits"]] *= leniency
        batch.run()
        batch.inputs[2][0] = self._settings
        return batch.outputs[0][0].copy() if batch.outputs[1][0, 0] < MISSED else None

    def _new_batch(self) -> Batch:
        batch = Batch(self._kernel, _BATCH_ROWS)
        batch.inputs[2][:] = self._settings
        return batch


def _update(batch: Batch, records: Array, slots: NDArray[np.intp], sightings: Array) -> list[float]:
    rows = len(slots)
    records.take(slots, 0, batch.inputs[0][:rows], "clip")
    batch.inputs[1][:rows] = sightings
    # Each size of batch has to be set up once, so large ones come in steps.
    batch.run(rows if rows <= 16 else -(-rows // 4) * 4)
    updated, outcome = batch.outputs[0][:rows], batch.outputs[1][:rows, 0]
    outcomes: list[float] = outcome.tolist()
    if max(outcomes) < MISSED:
        records[slots] = updated
    else:
        records[slots[outcome < MISSED]] = updated[outcome < MISSED]
    return outcomes
