"""Where sightings put a landmark that has no estimate yet."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.geometry import ARRAYS, Array, Indices
from mhe_slam_ros.core.models.landmarks import LandmarkModel


def crossings(model: LandmarkModel, sensors: Array, values: Array, pairs: Indices) -> Array:
    """The points that fit each of the (n, 2) `pairs` of sightings, as rows of x and y.

    A sighting with range and direction needs no partner. Two rays give one point, if they cross in
    front of the first, and two circles give two, where they cross or come nearest.
    """
    first, second = pairs.T
    bearings, ranges = np.broadcast_arrays(*model.polar(values.T, ARRAYS))
    # Points are complex numbers here.
    origins, rays = sensors[:, 0] + 1j * sensors[:, 1], np.exp(1j * (sensors[:, 2] + bearings))
    starts, baselines = origins[first], origins[second] - origins[first]
    with np.errstate(all="ignore"):
        if model.sightings_to_fix == 1:
            points = starts + ranges[first] * rays[first]
        elif model.has_direction:
            depths = (baselines / rays[second]).imag / (rays[first] / rays[second]).imag
            points = (starts + depths * rays[first])[depths > 0]
        else:
            apart, own = np.abs(baselines), ranges[first]
            cosines = (apart**2 + own**2 - ranges[second] ** 2) / (2 * apart * own)
            turns = np.exp(1j * np.arccos(np.clip(cosines, -1.0, 1.0)))
            towards = own * baselines / apart
            points = np.concatenate([starts + towards * turns, starts + towards / turns])
    points = points[np.isfinite(points)]
    return np.column_stack([points.real, points.imag])
