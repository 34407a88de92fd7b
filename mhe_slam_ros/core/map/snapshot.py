"""The map as users read it, with its bounds."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.map.landmark_map import LandmarkMap, anchor_variance
from mhe_slam_ros.core.sets import polygon
from mhe_slam_ros.core.solve.workspace import nearest_inside


def snapshot(landmark_map: LandmarkMap, slots: NDArray[np.intp]) -> Landmarks:
    """The bound is the distance from the estimate to the farthest corner, whatever made either."""
    config = landmark_map.config
    positions, covariances, is_mapped = landmark_map.estimates(slots)
    positions[~is_mapped] = covariances[~is_mapped] = np.nan
    in_conflict = landmark_map.in_conflict(slots)
    enclosures = landmark_map.enclosures(slots, tight=True)
    enclosures[in_conflict] = np.nan
    # The paper's estimates are published as its problems give them.
    if config.tuning == "accurate":
        positions = polygon.drawn_inside(positions, enclosures, landmark_map.shift_into)
        if config.workspace:
            positions = nearest_inside(config.workspace, positions, covariances)
    covariances = landmark_map.bias.of_landmarks(covariances)
    status = np.where(in_conflict, "conflict", np.where(is_mapped, "mapped", "waiting"))

    bounds = polygon.reach(positions, enclosures).max(axis=1)
    is_unbounded = np.isnan(bounds)
    bounds[is_unbounded], enclosures[is_unbounded] = np.inf, np.nan

    is_anchor = slots < len(landmark_map.anchors)
    if is_anchor.any():
        anchors = [landmark_map.anchors[slot] for slot in slots[is_anchor]]
        is_doubted = np.isin(slots[is_anchor], list(landmark_map.doubted_anchors))
        status[is_anchor] = np.where(is_doubted, "conflict", "anchor")
        places = positions[is_anchor] = np.array([(anchor.x, anchor.y) for anchor in anchors])
        radii = np.array([anchor.bound for anchor in anchors], dtype=float)
        covariances[is_anchor] = [anchor_variance(radius) * np.eye(2) for radius in radii]
        radii = bounds[is_anchor] = np.where(is_doubted, np.inf, radii)
        radii = np.where(radii < np.inf, radii, np.nan)
        enclosures[is_anchor] = (polygon.corners(polygon.circle(radii)) + places[:, None])[:, None]

    return Landmarks(
        ids=[landmark_map.ids.by_slot[slot] for slot in slots.tolist()],
        status=status,
        positions=positions,
        covariances=covariances,
        bounds=bounds,
        theory_bounds=np.where(status == "mapped", landmark_map.theory_bounds(slots), np.inf),
        sightings=landmark_map.column("sightings", slots).astype(np.int64),
        rejected=landmark_map.column("rejected", slots).astype(np.int64),
        informativity=landmark_map.informativity(slots),
        enclosures=enclosures,
    )
