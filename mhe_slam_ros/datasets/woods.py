"""Lost in the Woods: a robot with a laser among seventeen tubes, in one MATLAB file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.datasets.dataset import Dataset, named
from mhe_slam_ros.datasets.sources import file_in, read_mat

_CREDIT = '"Lost in the Woods", by T. D. Barfoot (UTIAS)'
_SERIES = ("t", "v", "om", "x_true", "y_true", "th_true", "true_valid")
_PARAMETERS = {
    "odometry.sigma_xy": 0.025,
    "odometry.sigma_theta": 0.03,
    "odometry.limit_xy": 0.8,
    "odometry.limit_theta": 1.8,
    "landmarks.model": "range_bearing",
    "landmarks.sigma_bearing": 0.026,
    "landmarks.sigma_range": 0.033,
    "landmarks.limit_bearing": 0.16,
    "landmarks.limit_range": 0.18,
    "landmarks.min_range": 0.3,
    "landmarks.max_range": 6.0,
}


def read(source: Path) -> Dataset:
    """`r` and `b` have a row for each stamp and a column for each tube; a range of 0 is unseen."""
    path = file_in(source, "dataset2.mat")
    data = read_mat(path, {**dict.fromkeys(_SERIES, 1), "r": None, "b": None, "l": 2, "d": 1})
    steps, tubes = len(data["t"]), len(data["l"])
    shapes = {**dict.fromkeys(_SERIES, (steps, 1)), "r": (steps, tubes), "b": (steps, tubes)}
    for name, shape in shapes.items():
        if data[name].shape != shape:
            raise InputError(f"{path}: the matrix '{name}' is {data[name].shape}, not {shape}")

    t, v, omega, x, y, theta, is_tracked = (data[name][:, 0] for name in _SERIES)
    seen = step, tube = np.nonzero(data["r"] > 0)
    truth = {
        "truth_trajectory": named("t,x,y,theta", np.column_stack([t, x, y, theta])[is_tracked > 0]),
        "truth_landmarks": {"id": np.arange(tubes), **named("x,y", data["l"])},
    }
    return Dataset(
        _CREDIT,
        _PARAMETERS | {"landmarks.mount": [round(float(data["d"][0, 0]), 6), 0.0, 0.0]},
        {"t": t, "v": v, "omega": omega},
        {"t": t[step], "id": tube, "bearing": data["b"][seen], "range": data["r"][seen]},
        truth,
    )
