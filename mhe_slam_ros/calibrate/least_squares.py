"""Linear least squares over a chain of poses and a few landmarks, in time linear in the chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mhe_slam_ros.calibrate.planar import Indices
from mhe_slam_ros.core.measurements import Array


@dataclass(frozen=True)
class Rows:
    """n errors of m components each, with their derivatives by the unknowns that they touch."""

    source: str  # the name of their sigma, such as `pose.sigma_xy`
    errors: Array  # n x m
    nodes: Indices
    by_pose: Array  # n x m x 3
    by_next_pose: Array | None = None
    landmarks: Indices | None = None
    by_landmark: Array | None = None  # n x m x 2


@dataclass(frozen=True)
class Solution:
    """A last axis with one entry for each right-hand side."""

    poses: Array  # nodes x 3 x k
    landmarks: Array  # landmarks x 2 x k

    def columns(self, which: slice) -> Solution:
        return Solution(self.poses[..., which], self.landmarks[..., which])

    def effect_on(self, rows: Rows) -> Array:
        """J·x, as n x m x k."""
        effect = rows.by_pose @ self.poses[rows.nodes]
        if rows.by_next_pose is not None:
            effect += rows.by_next_pose @ self.poses[rows.nodes + 1]
        if rows.by_landmark is not None:
            effect += rows.by_landmark @ self.landmarks[rows.landmarks]
        return effect


def solve(
    blocks: Sequence[Rows],
    weights: Sequence[Array],
    targets: Sequence[Array],
    pose_damping: Array,
    landmark_damping: Array,
) -> Solution:
    """Minimise Σ weight·‖target - J·x‖² + Σ damping·‖x‖², for each of k columns of targets.

    The poses form a block-tridiagonal system, and the landmarks its Schur complement.
    """
    nodes, marks, k = len(pose_damping), len(landmark_damping), targets[0].shape[2]
    diagonal, upper = pose_damping[:, None, None] * np.eye(3), np.zeros((nodes, 3, 3))
    own = landmark_damping[:, None, None] * np.eye(2)
    coupling = np.zeros((nodes * marks, 3, 2))
    pose_side, landmark_side = np.zeros((nodes, 3, k)), np.zeros((marks, 2, k))
    for rows, weight, target in zip(blocks, weights, targets, strict=True):
        weighted = _transposed(rows.by_pose) * weight[:, None, None]
        _add_at(diagonal, rows.nodes, weighted @ rows.by_pose)
        _add_at(pose_side, rows.nodes, weighted @ target)
        if rows.by_next_pose is not None:
            _add_at(upper, rows.nodes, weighted @ rows.by_next_pose)
            weighted = _transposed(rows.by_next_pose) * weight[:, None, None]
            _add_at(diagonal, rows.nodes + 1, weighted @ rows.by_next_pose)
            _add_at(pose_side, rows.nodes + 1, weighted @ target)
        elif rows.landmarks is not None and rows.by_landmark is not None:
            _add_at(coupling, rows.nodes * marks + rows.landmarks, weighted @ rows.by_landmark)
            weighted = _transposed(rows.by_landmark) * weight[:, None, None]
            _add_at(own, rows.landmarks, weighted @ rows.by_landmark)
            _add_at(landmark_side, rows.landmarks, weighted @ target)

    coupling = coupling.reshape(nodes, marks, 3, 2).swapaxes(1, 2).reshape(nodes, 3, 2 * marks)
    solved = solve_chain(diagonal, upper[:-1], np.concatenate([pose_side, coupling], axis=2))
    solved = solved.reshape(3 * nodes, -1)
    reduced = coupling.reshape(3 * nodes, 2 * marks).T @ solved
    dense = np.einsum("lij,lm->limj", own, np.eye(marks)).reshape(2 * marks, 2 * marks)
    landmarks = np.linalg.solve(
        dense - reduced[:, k:], landmark_side.reshape(2 * marks, k) - reduced[:, :k]
    )
    poses = (solved[:, :k] - solved[:, k:] @ landmarks).reshape(nodes, 3, k)
    landmarks = landmarks.reshape(marks, 2, k)

    return Solution(poses, landmarks)


def solve_chain(diagonal: Array, upper: Array, side: Array) -> Array:
    """Solve a symmetric block-tridiagonal system by cyclic reduction.

    Each level removes every second block at once, so Python loops only log₂ n times.
    """
    if len(diagonal) == 1:
        return np.linalg.inv(diagonal) @ side
    inverse = np.linalg.inv(diagonal[1::2])
    to_left, to_right = upper[0::2], upper[1::2]  # of each odd block
    odd, inner = len(to_left), len(to_right)
    left_gain = inverse @ _transposed(to_left)
    right_gain = inverse[:inner] @ to_right
    alone = inverse @ side[1::2]

    even_diagonal, even_side = diagonal[0::2].copy(), side[0::2].copy()
    even_diagonal[:odd] -= to_left @ left_gain
    even_diagonal[1:] -= _transposed(to_right) @ right_gain
    even_side[:odd] -= to_left @ alone
    even_side[1:] -= _transposed(to_right) @ alone[:inner]
    even = solve_chain(even_diagonal, -to_left[:inner] @ right_gain, even_side)

    alone -= left_gain @ even[:odd]
    alone[:inner] -= right_gain @ even[1:]
    solution = np.empty_like(side)
    solution[0::2], solution[1::2] = even, alone
    return solution


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _add_at(sums: Array, index: Indices, terms: Array) -> None:
    """`np.add.at`, many times faster."""
    size = terms.shape[1] * terms.shape[2]
    cells = (index[:, None] * size + np.arange(size)).ravel()
    sums += np.bincount(cells, terms.ravel(), sums.size).reshape(sums.shape)
