"""UTIAS MRCLAM: five robots with cameras among fifteen barcoded tubes, in text files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.datasets.dataset import Dataset, named
from mhe_slam_ros.datasets.sources import file_in, read_text_matrix

_CREDIT = "UTIAS MRCLAM data set, by K. Leung, Y. Halpern, T. Barfoot and H. Liu (IJRR 2011)"
_ROBOTS = range(1, 6)  # they are subjects 1 to 5, and have barcodes too
# What the files call range is the depth along the camera's axis, and this much too long.
_DEPTH_SCALE = 1.035
_PARAMETERS = {
    "odometry.sigma_xy": 0.015,
    "odometry.sigma_theta": 0.035,
    "odometry.limit_xy": 0.3,
    "odometry.limit_theta": 1.2,
    "landmarks.model": "range_bearing",
    "landmarks.sigma_bearing": 0.015,
    "landmarks.sigma_range": 0.06,
    "landmarks.limit_bearing": 0.1,
    "landmarks.limit_range": 0.4,
    "landmarks.min_range": 0.5,
    "landmarks.max_range": 10.0,
}


def read(folder: Path, robot: int | None) -> Dataset:
    if not folder.is_dir():
        raise InputError(f"{folder}: give the folder that holds Barcodes.dat, unpacked")
    if robot is None:
        present = (n for n in _ROBOTS if file_in(folder, f"Robot{n}_Odometry.dat").exists())
        robot = next(present, 1)
    subjects, barcodes = read_text_matrix(file_in(folder, "Barcodes.dat"), 2).T
    odometry = read_text_matrix(file_in(folder, f"Robot{robot}_Odometry.dat"), 3)
    seen = read_text_matrix(file_in(folder, f"Robot{robot}_Measurement.dat"), 4)

    # The header calls the second column a subject, but it holds the barcode.
    subject_of = dict(zip(barcodes.tolist(), subjects.tolist(), strict=True))
    ids = np.array([subject_of.get(barcode, 0.0) for barcode in seen[:, 1].tolist()])
    is_landmark = ids > _ROBOTS[-1]
    stamps, _, depth, bearing = seen[is_landmark].T
    observations = {"t": stamps, "id": ids[is_landmark], "bearing": bearing}
    observations["range"] = depth / np.cos(bearing) / _DEPTH_SCALE

    credit = f"{_CREDIT}, robot {robot}"
    dataset = Dataset(credit, _PARAMETERS, named("t,v,omega", odometry), observations, {})
    if unknown := np.count_nonzero(ids == 0):
        dataset.warnings.append(f"left out {unknown:,} sightings of barcodes not in Barcodes.dat")
    truths = {
        "truth_landmarks": ("Landmark_Groundtruth.dat", 5, "id,x,y"),
        "truth_trajectory": (f"Robot{robot}_Groundtruth.dat", 4, "t,x,y,theta"),
    }
    for stem, (name, width, columns) in truths.items():
        if (path := file_in(folder, name)).exists():
            dataset.others[stem] = named(columns, read_text_matrix(path, width))
        else:
            dataset.warnings.append(f"{path}: no such file, so there is no {stem}.csv")
    return dataset
