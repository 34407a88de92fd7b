"""The workspace as a constraint on a Gaussian estimate."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.measurements import Array


def nearest_inside(box: tuple[float, ...], means: Array, covariances: Array) -> Array:
    """For each estimate, the most likely point whose x and y lie in the box.

    That is the solution of the linearised problem with the constraint added. It lies on an edge,
    so each of the four is tried.
    """
    low, high = np.array(box[0::2]), np.array(box[1::2])
    result = means.copy()
    for row in np.flatnonzero(((means[:, :2] < low) | (means[:, :2] > high)).any(axis=1)):
        mean, covariance = means[row], covariances[row]
        precision = np.linalg.pinv(covariance[:2, :2])
        shifts = []
        for axis in (0, 1):
            for edge in (low[axis], high[axis]):
                slide = covariance[:2, axis] / covariance[axis, axis] * (edge - mean[axis])
                shifts.append(np.clip(mean[:2] + slide, low, high) - mean[:2])
        best = min(shifts, key=lambda shift: float(shift @ precision @ shift))
        result[row] += covariance[:, :2] @ precision @ best
        result[row, :2] = np.clip(mean[:2] + best, low, high)
    return result
