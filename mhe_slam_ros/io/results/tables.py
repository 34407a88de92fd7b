"""The text of the result tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.results.tick_log import TRAJECTORY_COLUMNS
from mhe_slam_ros.io.tables.id_cells import format_id

TRAJECTORY_HEADER = ",".join(TRAJECTORY_COLUMNS)
LANDMARKS_HEADER = "id,x,y,bound,theory_bound,var_x,cov_xy,var_y,sightings,informativity,status"

_STEPS_PER_UNIT = 1e6  # positions, headings and bounds have six decimals
_LARGEST_HEADING = 3.141592  # rounding must not leave ±π
_TRAJECTORY_ROW = "%r" + ",%.6f" * 6 + ",%.7e" * 4 + "\n"
_TUM_ROW = "%r %.6f %.6f 0 0 0 %.9f %.9f\n"


def write_trajectory(blocks: Iterable[Array], csv_file: TextIO, tum_file: TextIO) -> None:
    csv_file.write(TRAJECTORY_HEADER + "\n")
    for block in blocks:
        rows = _rounded_ticks(block)
        half_turn = block[:, 3] / 2
        poses = np.column_stack([rows[:, :3], np.sin(half_turn), np.cos(half_turn)])
        csv_file.write(_TRAJECTORY_ROW * len(rows) % tuple(rows.ravel().tolist()))
        tum_file.write(_TUM_ROW * len(poses) % tuple(poses.ravel().tolist()))


def landmark_lines(landmarks: Landmarks) -> Iterator[str]:
    yield LANDMARKS_HEADER + "\n"
    positions = _round(landmarks.positions)
    moved = np.nan_to_num(np.hypot(*(positions - landmarks.positions).T))
    bounds = _round_up(landmarks.bounds + moved)
    theory_bounds = _round_up(landmarks.theory_bounds + moved)
    for index, landmark in enumerate(landmarks.ids):
        status = str(landmarks.status[index])
        place = [math.nan] * 2 if status == "waiting" else positions[index].tolist()
        (var_x, cov_xy), (_, var_y) = landmarks.covariances[index].tolist()
        cells = (
            format_id(landmark),
            *(_cell(length, ".6f") for length in (*place, bounds[index], theory_bounds[index])),
            *(_cell(moment, ".7e") for moment in (var_x, cov_xy, var_y)),
            str(landmarks.sightings[index]),
            str(landmarks.informativity[index]),
            status,
        )
        yield ",".join(cells) + "\n"


def _rounded_ticks(block: Array) -> Array:
    """Each bound grows by as much as rounding moved the pose, and is then rounded up."""
    rows = block.copy()
    stamps = block[:, 0]
    # Small stamps lose the noise of 0.1 + 0.2; epoch stamps have no digit to spare.
    rows[:, 0] = np.where(np.abs(stamps) < 1e6, np.round(stamps, 9), stamps)
    rows[:, 1:4] = _round(block[:, 1:4])
    rows[:, 3] = np.clip(rows[:, 3], -_LARGEST_HEADING, _LARGEST_HEADING)
    dx, dy, turn = (rows[:, 1:4] - block[:, 1:4]).T
    moved = np.hypot(dx, dy)
    rows[:, 4:7] = _round_up(block[:, 4:7] + np.column_stack([moved, np.abs(turn), moved]))
    return rows


def _round(values: Array) -> Array:
    rounded: Array = np.round(values * _STEPS_PER_UNIT) / _STEPS_PER_UNIT + 0.0  # no "-0.000000"
    return rounded


def _round_up(values: Array) -> Array:
    nearest = _round(values)
    return np.where(nearest < values, _round(nearest + 1 / _STEPS_PER_UNIT), nearest)


def _cell(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)
