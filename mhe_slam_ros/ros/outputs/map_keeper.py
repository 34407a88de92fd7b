"""Saving the map as the run goes on. The disk is written by a thread, so no tick waits for it.

A save replaces only an earlier state of the same map. Any other map is first kept as a copy.
"""

from __future__ import annotations

import itertools
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.maps.map_file import save_map
from mhe_slam_ros.io.messages import MessageReader
from mhe_slam_ros.io.whole_file import replace_file
from mhe_slam_ros.ros.live import LiveEstimator
from mhe_slam_ros.ros.throttle import Throttle


def map_path(config: Config) -> Path | None:
    return Path(config.map_file).expanduser() if config.map_file else None


class MapKeeper:
    """Of one file, which holds the estimator's map if `is_loaded`."""

    def __init__(
        self, path: Path, period: float, live: LiveEstimator, reader: MessageReader, is_loaded: bool
    ) -> None:
        self.path = path
        self.failure: str | None = None  # of the last attempt
        self.throttle = Throttle(period)
        self._live, self._reader = live, reader
        self._writer = ThreadPoolExecutor(1, "map_writer")
        self._writing: Future[Path | None] | None = None
        self._on_disk: object = self._state() if is_loaded else None
        self._known_file = _fingerprint(path)
        self._holds_another_map = not is_loaded

    @property
    def was_replaced(self) -> bool:
        """By another program, which may be about to ask for it to be loaded."""
        return not self._is_busy() and _fingerprint(self.path) not in (None, self._known_file)

    def save_if_due(self) -> None:
        if not self._is_busy() and self.throttle.is_due() and self._state() != self._on_disk:
            with self.throttle.working():
                if not self.was_replaced:
                    self._writing = self._begin()

    def save_now(self) -> str:
        """With the sightings that are still on their way. Says what it did, and sets `failure`."""
        self._live.estimator.flush()
        copy = self._begin().result()
        kept = f"; the map that was there is kept as {copy}" if copy else ""
        return (self.failure or f"saved the map to {self.path}") + kept

    def start_another_map(self) -> None:
        self._holds_another_map = True

    def wait(self) -> None:
        if self._writing:
            self._writing.result()

    def close(self) -> None:
        self._writer.shutdown()

    def _is_busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def _state(self) -> object:
        return self._live.map_version, self._reader.datum

    def _begin(self) -> Future[Path | None]:
        saved = self._live.estimator.export_map()
        return self._writer.submit(self._write, saved, self._reader.datum, self._state())

    def _write(self, saved: SavedMap, datum: Datum | None, state: object) -> Path | None:
        """Returns the copy, if it made one."""
        copy, found = None, _fingerprint(self.path)
        try:
            if found and (self._holds_another_map or found != self._known_file):
                copy = _keep_copy(self.path)
            self._holds_another_map, self._known_file = False, found
            save_map(self.path, saved, datum)
        except InputError as error:
            self.failure = str(error)
        else:
            self.failure, self._on_disk, self._known_file = None, state, _fingerprint(self.path)
        return copy


def _fingerprint(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat() if path.is_file() else None
    except OSError:
        return None
    return (status.st_mtime_ns, status.st_size) if status else None


def _keep_copy(path: Path) -> Path:
    """site.map as site.1.map, or under the first such name that is free."""
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    try:
        copy = next(name for name in names if not name.exists())
        replace_file(copy, [path.read_bytes()])
    except OSError as error:
        raise InputError(
            f"{path}: not overwritten: cannot keep a copy of the map there: {error.strerror}"
        ) from None
    return copy
