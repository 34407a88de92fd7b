"""The map's joint covariance, to and from a saved map."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.coupled.mapping import MAX_COUPLED_LANDMARKS
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.measurements import Array

# These names are part of the map file's format.
ROWS, COVARIANCE = "joint_rows", "joint_covariance"


def independent_covariance(blocks: Array) -> Array:
    """The joint covariance of landmarks whose correlations are not known."""
    count = len(blocks)
    joint = np.zeros((count, 2, count, 2))
    joint[np.arange(count), :, np.arange(count)] = blocks
    return joint.reshape(2 * count, 2 * count)


def saved_landmarks(
    landmark_map: LandmarkMap, arrays: dict[str, Array], slots: list[int]
) -> tuple[list[int], Array, Array]:
    """The slots, positions and joint covariance of the mapped landmarks that are not anchors."""
    every = np.array(slots, np.intp)
    positions, blocks, is_used = landmark_map.estimates(every)
    is_used &= every >= len(landmark_map.anchors)
    if is_used.sum() > MAX_COUPLED_LANDMARKS:
        raise InputError(
            f"the saved map has {is_used.sum()} landmarks, and 'scheme: coupled' takes at most "
            f"{MAX_COUPLED_LANDMARKS}; use 'scheme: decoupled', or give the map as 'anchors_file'"
        )
    covariance = independent_covariance(blocks[is_used])
    if ROWS in arrays or COVARIANCE in arrays:
        rows, joint = _checked(arrays, len(slots))
        places = (np.cumsum(is_used) - 1)[rows[is_used[rows]]]
        entries, kept = (2 * places[:, None] + (0, 1)).ravel(), np.repeat(is_used[rows], 2)
        covariance[entries[:, None], entries] = joint[kept][:, kept]
    return every[is_used].tolist(), positions[is_used], covariance


def _checked(arrays: dict[str, Array], count: int) -> tuple[np.ndarray, Array]:
    rows, joint = arrays.get(ROWS), arrays.get(COVARIANCE)
    if rows is None or joint is None or rows.ndim != 1 or joint.shape != (2 * len(rows),) * 2:
        raise InputError(f"the saved map's '{ROWS}' and '{COVARIANCE}' do not fit each other")
    if not np.isin(rows, np.arange(count)).all() or len(np.unique(rows)) < len(rows):
        raise InputError(f"the saved map's '{ROWS}' does not name its landmarks, once each")
    if not ((np.abs(joint) < 1e100).all() and np.allclose(joint, joint.T)):
        raise InputError(f"the saved map's '{COVARIANCE}' is not finite and symmetric")
    try:
        np.linalg.cholesky(joint)
    except np.linalg.LinAlgError:
        raise InputError(f"the saved map's '{COVARIANCE}' is not positive definite") from None
    return rows.astype(np.intp), joint
