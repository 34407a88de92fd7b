"""Runs the landmark kernel on records, in batches, on as many threads as pay."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.map.record import GATED, UPDATE
from mhe_slam_ros.core.models.sensor import models_of
from mhe_slam_ros.core.solve.landmark.update import update_function

_ROWS, _MODEL = CONSTANTS.batch_rows, UPDATE.at("model")


class Runner:
    """Without `solves` the kernel keeps the enclosures only, and a scheme makes the estimates."""

    def __init__(self, config: Config, pool: Pool, solves: bool) -> None:
        stated, models = config.landmarks, models_of(config)
        horizon = stated.horizon if solves else None
        self._kernels = []
        for index in range(len(models)):
            function, self.layout = update_function(models, index, horizon, stated.outliers)
            self._kernels.append(Kernel(function, config.compile))
        self._pool = pool
        self._batches = [[Batch(each, _ROWS)] for each in self._kernels]  # one for each thread

    def update(self, records: Array, slots: Indices, updates: Array) -> list[float]:
        """Apply a sighting to each of `slots`, which must differ. Returns the outcomes."""
        if len(self._kernels) == 1:
            return self._update(0, records, slots, updates)
        outcomes, models = np.zeros(len(slots)), updates[:, _MODEL].astype(int)
        for model in set(models.tolist()):
            own = models == model
            outcomes[own] = self._update(model, records, slots[own], updates[own])
        return [*outcomes.tolist()]

    def trial(self, record: Array, update: Array) -> tuple[Array, float]:
        """What `record` would become, and the outcome."""
        batch = self._batches[int(update[_MODEL])][0]
        batch.inputs[0][0], batch.inputs[1][0] = record, update
        batch.run()
        return batch.outputs[0][0].copy(), batch.outputs[1][0, 0]

    def _update(self, model: int, records: Array, slots: Indices, updates: Array) -> list[float]:
        count, batches = len(slots), self._batches[model]
        if count <= _ROWS:
            return _run(batches[0], records, slots, updates)
        threads = max(min(self._pool.workers, count // CONSTANTS.rows_per_thread), 1)
        while len(batches) < threads:
            batches.append(Batch(self._kernels[model], _ROWS))

        # Rows differ in cost, and threads wake late, so each takes the next batch when it is free.
        outcomes = [0.0] * count
        waiting = iter(range(0, count, _ROWS))

        def work(batch: Batch) -> None:
            for first in waiting:
                rows = slice(first, first + _ROWS)
                outcomes[rows] = _run(batch, records, slots[rows], updates[rows])

        self._pool.run(work, batches[:threads])
        return outcomes


def _run(batch: Batch, records: Array, slots: Indices, updates: Array) -> list[float]:
    rows = len(slots)
    records.take(slots, 0, batch.inputs[0][:rows], "clip")
    batch.inputs[1][:rows] = updates
    batch.run(rows)
    updated, outcome = batch.outputs[0][:rows], batch.outputs[1][:rows, 0]
    outcomes: list[float] = outcome.tolist()
    if max(outcomes) < GATED:
        records[slots] = updated
    else:
        records[slots[outcome < GATED]] = updated[outcome < GATED]
    return outcomes
