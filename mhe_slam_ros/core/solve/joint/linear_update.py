"""Terms on a few entries of a Gaussian, taken in by one linear step."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.solve.joint import invariant

_ROWS_AT_ONCE = 128  # of the covariance, so that the product stays in the cache


class LinearUpdate:
    """`entries` begin with the pose whose turn all points share. Only `apply` changes anything."""

    def __init__(
        self, covariance: Array, entries: Indices, hessian: Array, gradient: Array
    ) -> None:
        self._covariance, self._heading = covariance, entries[2]
        self._rows = rows = covariance[entries]
        block = rows.take(entries, axis=1)
        damping = hessian @ (block + block.T)
        damping.ravel()[:: len(entries) + 1] += 2
        gain = np.linalg.inv(damping)
        loss = gain @ hessian
        self._loss = (loss + loss.T) @ rows
        self.step: Array = gain @ gradient @ rows * -2

    def apply(self, kinds: Indices) -> Array:
        """Narrow the covariance, and return by how much the mean moves."""
        covariance, rows, heading = self._covariance, self._rows, self._heading
        shift = invariant.along_arcs(self.step, kinds, self.step[heading])
        with_heading = rows[2] - rows[:, heading] @ self._loss
        both = invariant.following(shift, kinds, with_heading, heading)
        left, right = np.concatenate([rows, both]).T, np.concatenate([self._loss, -both[::-1]])
        for first in range(0, len(left), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            covariance[some] -= left[some] @ right
        return shift
