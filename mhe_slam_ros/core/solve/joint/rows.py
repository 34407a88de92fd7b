"""The sightings that the arrival cost has not absorbed, one row each."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.geometry import Array, Indices, compose_all
from mhe_slam_ros.core.models.factors import SIGHTING
from mhe_slam_ros.core.window.readings import Sightings, factor_rows

ROW = np.dtype(
    [
        ("tick", np.intp),
        ("serial", np.intp),  # of its reading
        ("place", np.intp),  # in that reading
        ("slot", np.intp),
        ("entry", np.intp),  # of its landmark in the arrival cost; -1 while that is not placed
        ("due", np.intp),  # it is absorbed when this tick leaves the window
        ("data", np.float64, SIGHTING.size + 1),  # as the factor takes it, then its sensor's number
        ("surprise", np.float64),  # squared sigmas from its prediction, when it was last gated
        ("admitted", np.bool_),  # it is a term of the window's cost
        ("counted", np.bool_),  # as rejected
    ],
    align=True,
)
SightingRows = NDArray[np.void]


def rows_of(
    sightings: Sightings, sensor: int, places: Indices, entries: dict[int, int]
) -> SightingRows:
    rows, slots = np.zeros(len(places), ROW), [sightings.slots[place] for place in places.tolist()]
    rows["tick"] = rows["due"] = sightings.tick
    rows["serial"], rows["place"], rows["slot"] = sightings.serial, places, slots
    rows["entry"] = [entries.get(slot, -1) for slot in slots]
    rows["data"][:, :-1] = factor_rows(sightings.rows[places], sightings.offset)
    rows["data"][:, -1] = sensor
    return rows


def sensor_poses(poses: Array, data: Array) -> Array:
    return compose_all(poses, data[:, SIGHTING["offset"]])
