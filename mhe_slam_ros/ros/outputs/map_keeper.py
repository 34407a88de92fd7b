"""Saving the map as the run goes on. The disk is written by a thread, so no tick waits for it."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.io.maps.map_file import save_map
from mhe_slam_ros.io.messages import MessageReader
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.throttle import Throttle


class MapKeeper:
    def __init__(
        self, path: Path, period: float, live: LiveEstimator, reader: MessageReader
    ) -> None:
        self.path = path
        self.failure: str | None = None  # of the last attempt
        self.saves = 0
        self._live, self._reader = live, reader
        self._throttle = Throttle(period)
        self._writer = ThreadPoolExecutor(1, "map_writer")
        self._writing: Future[None] | None = None
        self._on_disk: object = self._state() if path.exists() else None

    def save_if_due(self) -> None:
        busy = self._writing is not None and not self._writing.done()
        if not busy and self._throttle.is_due() and self._state() != self._on_disk:
            with self._throttle.working():
                self._writing = self._begin()

    def save_now(self) -> None:
        """With the sightings that are still on their way to the map. Sets `failure`."""
        self._live.estimator.flush()
        self._begin().result()

    def close(self) -> None:
        self.save_now()
        self._writer.shutdown()

    def _state(self) -> object:
        return self._live.map_version, self._reader.datum

    def _begin(self) -> Future[None]:
        return self._writer.submit(self._write, self._live.estimator.export_map(), self._state())

    def _write(self, saved: SavedMap, state: object) -> None:
        try:
            save_map(self.path, saved, self._reader.datum)
        except InputError as error:
            self.failure = str(error)
        else:
            self.failure, self._on_disk = None, state
            self.saves += 1
