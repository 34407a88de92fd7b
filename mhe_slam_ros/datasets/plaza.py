"""Plaza 1 and 2: a lawn mower that measures its range to four radio beacons."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import wrap_all
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.datasets.dataset import Dataset, FixNoise, named
from mhe_slam_ros.datasets.sources import read_mat, read_text_matrix

_CREDIT = "Plaza range-only data set, by J. Djugash, B. Hamner and S. Roth (CMU)"
# DR: t, distance and turn since the row before. TD: t, antenna, beacon, range.
# GT and DRp: t, x, y, heading of the truth and of dead reckoning. TL: beacon, x, y.
_WIDTHS = {"DR": 3, "TD": 4, "GT": 4, "DRp": 4, "TL": 3}
_RANGE_SCALE = 1.07  # the radios read this much too long
_PARAMETERS = {
    "odometry.sigma_xy": 0.1,
    "odometry.sigma_theta": 0.02,
    "odometry.limit_xy": 2.0,
    "odometry.limit_theta": 0.5,
    "landmarks.model": "range",
    "landmarks.sigma_range": 0.56,
    "landmarks.limit_range": 2.2,
    "landmarks.min_range": 0.5,
    "landmarks.max_range": 100.0,
}
_FIX_NOISE = FixNoise(period=0.5, sigma_xy=0.1, limit_xy=0.32, sigma_theta=None)


def read(source: Path) -> Dataset:
    path = _one_file(source)
    data = read_mat(path, _WIDTHS) if path.suffix.lower() == ".mat" else _read_texts(path)
    ends, distance, turn = data["DR"].T
    if len(ends) < 2 or (np.diff(ends) <= 0).any():
        raise InputError(f"{path}: the stamps of the odometry, DR, do not rise")
    # Only the truth tells when the first step began.
    first = data["GT"][0, 0] if "GT" in data else np.inf
    stamps = np.append(first if first < ends[0] else 2 * ends[0] - ends[1], ends)
    speeds = np.column_stack([distance, turn]) / np.diff(stamps)[:, None]
    odometry = {"t": stamps, **named("v,omega", np.vstack([speeds, speeds[-1]]))}

    t, _, beacon, ranges = data["TD"].T
    observations = {"t": t, "id": beacon, "range": ranges / _RANGE_SCALE}
    dataset = Dataset(_CREDIT, _PARAMETERS, odometry, observations, {}, _FIX_NOISE)
    if "TL" in data:
        dataset.others["truth_landmarks"] = named("id,x,y", data["TL"])
    if "GT" in data:
        truth = dataset.others["truth_trajectory"] = named("t,x,y", data["GT"])
        if "DRp" in data:
            # In Plaza 2 the true heading points backwards. Dead reckoning starts the right way.
            offset = data["DRp"][0, 3] - data["GT"][0, 3]
            truth["theta"] = wrap_all(data["GT"][:, 3] + offset)
    if missing := [name for name in ("GT", "TL") if name not in data]:
        dataset.warnings.append(
            f"{path}: the truth is missing: no {' or '.join(missing)} beside it"
        )
    return dataset


def _one_file(source: Path) -> Path:
    if not source.is_dir():
        return source
    found = sorted(source.glob("*.mat")) or sorted(source.glob("*DR.txt"))
    if len(found) != 1:
        raise InputError(f"{source}: give one data set's file, such as Plaza2.mat or Plaza2_DR.txt")
    return found[0]


def _read_texts(path: Path) -> dict[str, Array]:
    """`path` is any one of NAME_DR.txt, NAME_TD.txt and so on. The first two must exist."""
    part = next((part for part in _WIDTHS if path.stem.endswith(part)), None)
    if part is None:
        raise InputError(f"{path}: is named neither like Plaza2.mat nor like Plaza2_DR.txt")
    paths = {name: path.with_stem(path.stem.removesuffix(part) + name) for name in _WIDTHS}
    return {
        name: read_text_matrix(paths[name], width)
        for name, width in _WIDTHS.items()
        if name in ("DR", "TD") or paths[name].exists()
    }
