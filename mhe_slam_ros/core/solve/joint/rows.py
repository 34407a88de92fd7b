"""The sightings that the arrival cost has not absorbed, one row each."""

from __future__ import annotations

from struct import Struct

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.geometry import Array, compose_all
from mhe_slam_ros.core.models.factors import SIGHTING
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings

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
# The first fields of a new row. Filling it field by field takes several times as long.
_PACKED = Struct(f"6n{SIGHTING.size + 1}d")


def rows_of(
    sightings: Sightings, sensor: int, places: list[int], entries: dict[int, int]
) -> SightingRows:
    tick, serial, slots, seen = sightings.tick, sightings.serial, sightings.slots, sightings.rows
    offset, packed = factor_offset(sightings.offset), bytearray()
    for place, row in zip(places, seen[places, :4].tolist(), strict=True):
        whose = (tick, serial, place, slots[place], entries.get(slots[place], -1), tick)
        packed += _PACKED.pack(*whose, *offset, *row, sensor).ljust(ROW.itemsize, b"\0")
    return np.frombuffer(packed, ROW)


def factor_offset(offset: Motion) -> tuple[float, ...]:
    """How the sighting factor's data begins."""
    return offset[:3] + offset[5:]


def sensor_poses(poses: Array, data: Array) -> Array:
    return compose_all(poses, data[:, SIGHTING["offset"]])
