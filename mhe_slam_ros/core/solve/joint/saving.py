"""The map's joint covariance, to and from a saved map."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.map.landmark_map import LandmarkMap

# These names are part of the map file's format.
ROWS, COVARIANCE = "joint_rows", "joint_covariance"


def independent_covariance(blocks: Array) -> Array:
    """The joint covariance of landmarks whose correlations are not known."""
    count = len(blocks)
    joint = np.zeros((count, 2, count, 2))
    joint[np.arange(count), :, np.arange(count)] = blocks
    return joint.reshape(2 * count, 2 * count)


def saved_landmarks(
    landmark_map: LandmarkMap, arrays: dict[str, Array], slots: list[int], only_keys: bool
) -> tuple[list[int], Array, Array]:
    """The slots, positions and joint covariance of the mapped landmarks that are not anchors.

    With `only_keys`, those that the saved map has a joint covariance for.
    """
    every = np.array(slots, np.intp)
    positions, blocks, is_used = landmark_map.estimates(every)
    is_used &= every >= len(landmark_map.anchors)
    has_joint = ROWS in arrays or COVARIANCE in arrays
    rows, joint = _checked(arrays, len(slots)) if has_joint else (np.zeros(0, np.intp), np.eye(0))
    if only_keys:
        is_used &= np.isin(np.arange(len(slots)), rows[: CONSTANTS.max_keys])
    if is_used.sum() > CONSTANTS.max_keys:
        raise InputError(
            f"the saved map has {is_used.sum()} landmarks, and 'scheme: coupled' takes at most "
            f"{CONSTANTS.max_keys}; use 'scheme: auto'"
        )
    covariance = independent_covariance(blocks[is_used])
    if has_joint:
        places: Indices = (np.cumsum(is_used) - 1)[rows[is_used[rows]]]
        entries, kept = np.ravel([2 * places, 2 * places + 1], "F"), np.repeat(is_used[rows], 2)
        covariance[entries[:, None], entries] = joint[kept][:, kept]
    return every[is_used].tolist(), positions[is_used], covariance


def _checked(arrays: dict[str, Array], count: int) -> tuple[Indices, Array]:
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
