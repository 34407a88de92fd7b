"""The truth beside a recording. It serves the error figures, and never reaches the estimator."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.logs.files import find_table
from mhe_slam_ros.io.maps.anchors import read_places
from mhe_slam_ros.io.recording import folders_beside
from mhe_slam_ros.io.tables import degrees
from mhe_slam_ros.io.tables.table import TableFile
from mhe_slam_ros.report.run import Truth

_LOST_BY_THE_TRACKER = {"": math.nan, "nan": math.nan}


def read_truth(
    recording: str | Path, warnings: list[str] | None = None, by_place: bool = False
) -> Truth:
    """Whatever truth and reference files belong to the log folder or bag at `recording`.

    Landmarks that will be paired `by_place` need no IDs.
    """
    warnings = [] if warnings is None else warnings
    folders = folders_beside(Path(recording))
    return Truth(
        _read_trajectory(find_table(folders, "truth_trajectory", warnings), warnings),
        _read_landmarks(find_table(folders, "truth_landmarks", warnings), warnings, by_place),
        _read_landmarks(find_table(folders, "reference_landmarks", warnings), warnings, by_place),
        _read_trajectory(find_table(folders, "reference_trajectory", warnings), warnings),
    )


def _read_trajectory(path: Path | None, warnings: list[str]) -> Array | None:
    if path is None:
        return None
    file = TableFile(path, ("t", "x", "y", "theta"))
    names = ["t", "x", "y", *filter(file.has, ["theta"])]
    table = file.read(names, dict.fromkeys(names[1:], _LOST_BY_THE_TRACKER))
    degrees.check_headings_against_course(table)
    warnings.extend(table.warnings)

    # By columns, so that the stamps can be searched without a copy.
    trajectory = np.full((len(table), 4), np.nan, order="F")
    for index, name in enumerate(names):
        trajectory[:, index] = table.data[name]
    tracked = np.isfinite(trajectory[:, 1:3]).all(axis=1)
    return trajectory if tracked.all() else np.asfortranarray(trajectory[tracked])


def _read_landmarks(
    path: Path | None, warnings: list[str], by_place: bool
) -> dict[LandmarkId, tuple[float, float]]:
    places = read_places(path, warnings, with_bounds=False, prefix="t" * by_place) if path else []
    return {place.id: (place.x, place.y) for place in places}
