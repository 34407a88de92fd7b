"""Runs the landmark kernel on records, in batches, on as many threads as pay."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.map.record import GATED
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.solve.landmark.update import update_function

_ROWS = CONSTANTS.batch_rows


class Runner:
    """Without `solves` the kernel keeps the enclosures only, and a scheme makes the estimates."""

    def __init__(self, config: Config, pool: Pool, solves: bool) -> None:
        stated = config.landmarks
        horizon = stated.horizon if solves else None
        function, self.layout = update_function(MODELS[stated.model], horizon, stated.outliers)
        self._kernel = Kernel(function, config.compile)
        self._pool = pool
        self._batches = [Batch(self._kernel, _ROWS)]  # one for each thread

    def update(self, records: Array, slots: Indices, updates: Array) -> list[float]:
        """Apply a sighting to each of `slots`, which must differ. Returns the outcomes."""
        count = len(slots)
        if count <= _ROWS:
            return _update(self._batches[0], records, slots, updates)
        threads = max(min(self._pool.workers, count // CONSTANTS.rows_per_thread), 1)
        while len(self._batches) < threads:
            self._batches.append(Batch(self._kernel, _ROWS))

        # Rows differ in cost, and threads wake late, so each takes the next batch when it is free.
        outcomes = [0.0] * count
        waiting = iter(range(0, count, _ROWS))

        def work(batch: Batch) -> None:
            for first in waiting:
                rows = slice(first, first + _ROWS)
                outcomes[rows] = _update(batch, records, slots[rows], updates[rows])

        self._pool.run(work, self._batches[:threads])
        return outcomes

    def trial(self, record: Array, update: Array) -> tuple[Array, float]:
        """What `record` would become, and the outcome."""
        batch = self._batches[0]
        batch.inputs[0][0], batch.inputs[1][0] = record, update
        batch.run()
        return batch.outputs[0][0].copy(), batch.outputs[1][0, 0]


def _update(batch: Batch, records: Array, slots: Indices, updates: Array) -> list[float]:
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
