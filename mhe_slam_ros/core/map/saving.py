"""The map to and from a `SavedMap`.

A landmark's window is saved as the position and covariance that it amounts to. So a saved map does
not depend on the horizon, the model or the scheme, and any of them can go on from it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.snapshot import snapshot
from mhe_slam_ros.core.measurements import Array, StartFrameAnchor
from mhe_slam_ros.core.sets import polygon

# These names and shapes are the map file's format.
_COUNTS = ("informativity", "sightings", "support", "rejected", "probation", "conflicts")
_FIELDS = ("is_mapped", "position", "covariance", "theory_bound", "origin", *_COUNTS)
# In place of `is_cut`, so that a reader that knows nothing of frames finds no bounds.
_IN_START_FRAME = "is_cut_in_start_frame"
# Of the IDs n1, n2, ...: the last number, and rows of a number and the landmark it was merged into.
_MADE, _MERGED = "ids_made", "ids_merged"


def export(landmark_map: LandmarkMap, of_scheme: dict[str, Array]) -> SavedMap:
    ids, slots = landmark_map.ids, landmark_map.ids.present()
    arrays = {name: array[slots] for name, array in _arrays(landmark_map).items()}
    if ids.made:
        merged = [
            (int(str(id)[1:]), slots.searchsorted(slot))
            for slot, others in ids.merged.items()
            for id in others
        ]
        arrays[_MADE], arrays[_MERGED] = (
            np.array([ids.made], float),
            np.array(merged, float).reshape(-1, 2),
        )
    names = [ids.by_slot[slot] for slot in slots.tolist()]
    return SavedMap(landmark_map.config.landmarks.model, names, arrays | of_scheme)


def _arrays(landmark_map: LandmarkMap) -> dict[str, Array]:
    count, layout = len(landmark_map), landmark_map.layout
    records = landmark_map.records[:count]
    arrays = {name: records[:, layout[name]].copy() for name in (*_FIELDS, "is_cut")}
    shape = (count, layout.sizes["is_cut"], 3, polygon.SIDES)
    arrays["sides"] = records[:, layout["sides"]].copy().reshape(shape)
    arrays["position"], covariances, _ = landmark_map.estimates(np.arange(count))
    arrays["covariance"] = covariances.reshape(-1, 4)[:, [0, 1, 3]]

    # An anchor is saved as a landmark with a round enclosure, so that the map stands alone.
    anchors = snapshot(landmark_map, np.arange(len(landmark_map.anchors)))
    rows = slice(len(anchors))
    is_bounded = anchors.bounds < np.inf
    arrays["is_mapped"][rows], arrays["is_cut"][rows] = 1.0, is_bounded[:, None]
    arrays["position"][rows] = arrays["origin"][rows] = anchors.positions
    variances = np.maximum(anchors.covariances[:, 0, 0], 1e-12)
    arrays["covariance"][rows] = variances[:, None] * (1.0, 0.0, 1.0)
    arrays["sides"][rows] = polygon.circle(np.where(is_bounded, anchors.bounds, 0.0))[:, None]
    has_start_anchors = any(isinstance(one, StartFrameAnchor) for one in landmark_map.anchors)
    if landmark_map.in_start_frame or has_start_anchors:
        arrays[_IN_START_FRAME], arrays["is_cut"] = arrays["is_cut"], 0 * arrays["is_cut"]
    return arrays


def restore(landmark_map: LandmarkMap, saved: SavedMap) -> list[int]:
    """Returns each saved landmark's slot. An anchor of the same ID takes precedence."""
    if _IN_START_FRAME in saved.arrays:
        saved = replace(saved, arrays=saved.arrays | {"is_cut": saved.arrays[_IN_START_FRAME]})
        landmark_map.in_start_frame = True
    _check(landmark_map, saved)
    slots = landmark_map.slots(saved.ids)
    if len(set(slots)) != len(slots):
        raise InputError("the saved map has an ID twice")
    _restore_ids(landmark_map, saved.arrays, slots)
    is_free = np.array(slots, dtype=int) >= len(landmark_map.anchors)
    arrays = {name: saved.arrays[name][is_free] for name in (*_FIELDS, "is_cut", "sides")}
    layout = landmark_map.layout
    records = np.zeros((len(arrays["sides"]), layout.size))
    for name in _FIELDS:
        records[:, layout[name]] = arrays[name]

    # Any of the polygons will do for fewer outliers. For more, the new ones come first in turn.
    kept = min(layout.sizes["is_cut"], arrays["is_cut"].shape[1])
    width = kept * 3 * polygon.SIDES
    records[:, layout["is_cut"]][:, -kept:] = arrays["is_cut"][:, -kept:]
    records[:, layout["sides"]][:, -width:] = arrays["sides"][:, -kept:].reshape(-1, width)

    free = np.array(slots, dtype=np.intp)[is_free]
    landmark_map.records[free] = records
    landmark_map.settle(free)
    landmark_map.loaded = len(landmark_map)
    landmark_map.version += 1
    return slots


def _restore_ids(landmark_map: LandmarkMap, arrays: dict[str, Array], slots: list[int]) -> None:
    made, merged = arrays.get(_MADE, np.zeros(1)), arrays.get(_MERGED, np.zeros((0, 2)))
    is_sound = made.shape == (1,) and merged.shape[1:] == (2,) and 0 <= made[0] < 1e15
    if not (is_sound and ((merged >= (1, 0)) & (merged <= (made[0], len(slots) - 1))).all()):
        raise InputError(f"the saved map's '{_MADE}' and '{_MERGED}' do not fit its landmarks")
    landmark_map.ids.made = int(made[0])
    for number, row in merged.astype(int).tolist():
        landmark_map.ids.lead(f"n{number}", slots[row])


def _check(landmark_map: LandmarkMap, saved: SavedMap) -> None:
    count, arrays = len(saved.ids), saved.arrays
    polygons = max(arrays["is_cut"].shape[1:] or (1,)) if "is_cut" in arrays else 1
    shapes: dict[str, tuple[int, ...]] = {
        name: (count, landmark_map.layout.sizes[name]) for name in _FIELDS
    }
    shapes |= {"is_cut": (count, max(polygons, 1)), "sides": (count, polygons, 3, polygon.SIDES)}
    for name, shape in shapes.items():
        if name not in arrays or arrays[name].shape != shape:
            raise InputError(f"the saved map lacks '{name}', or it has the wrong shape")
        if not (np.abs(arrays[name]) < 1e100).all():
            raise InputError(f"the saved map has a '{name}' that is not finite")
    for name in ("is_mapped", "is_cut"):
        if not np.isin(arrays[name], (0.0, 1.0)).all():
            raise InputError(f"the saved map has an '{name}' that is neither 0 nor 1")
    for name in _COUNTS:
        if not ((arrays[name] >= 0) & (arrays[name] < 2**53)).all():
            raise InputError(f"the saved map has a '{name}' that is not a count")
    xx, xy, yy = arrays["covariance"][arrays["is_mapped"][:, 0] > 0].T
    if not ((xx > 0) & (xx * yy > xy**2)).all():
        raise InputError("the saved map has a covariance that is not positive definite")
    if not polygon.are_sound(arrays["sides"][arrays["is_cut"] > 0]).all():
        raise InputError("the saved map has an enclosure that is not a convex polygon")
