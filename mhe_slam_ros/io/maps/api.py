"""Map files for Python programs. The GPS datum travels with the map, so that it is not lost."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.core.map.ids import MADE_ID
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.maps import map_file


@dataclass(frozen=True)
class LoadedMap(SavedMap):
    """A map from a file. `datum` is the latitude, longitude and altitude of its origin, or None."""

    datum: Datum | None = None


def load_map(path: str | Path) -> LoadedMap:
    """The map in a file, for `Estimator(config, saved=...)`.

    Raises `InputError` for a missing, damaged, foreign or newer file.
    """
    saved, datum = map_file.load_map(path)
    return LoadedMap(saved.model, saved.ids, saved.arrays, datum)


def save_map(saved: SavedMap, path: str | Path, *, datum: Datum | None = None) -> None:
    """Replace the map at `path` in one step, or raise `InputError` and leave it as it was.

    Without `datum`, a loaded map keeps its own. An estimator's export has none, so it keeps that of
    the file that it replaces, provided that it still holds every landmark of that file. Of those
    that the estimator named itself, some may have been forgotten or merged since.
    """
    if not isinstance(saved, SavedMap):
        raise TypeError(f"save_map(saved, path) needs a SavedMap first, not {type(saved).__name__}")
    if datum is None and isinstance(saved, LoadedMap):
        datum = saved.datum
    elif datum is None and os.path.exists(path):
        earlier = load_map(path)
        datum = earlier.datum if _continues(saved, earlier) else None
    map_file.save_map(path, saved, datum)


def _continues(saved: SavedMap, earlier: SavedMap) -> bool:
    gone = set(earlier.ids) - set(saved.ids)
    has_some = not gone or len(gone) < len(earlier.ids)
    return has_some and all(MADE_ID.fullmatch(str(id)) for id in gone)
