"""A sample of the last seconds' readings, as arrays for a `RecentFit`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask, Pose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.factors import SIGHTING
from mhe_slam_ros.core.models.sensor import LIMITS, VARIANCES
from mhe_slam_ros.core.solve.joint.model import Model
from mhe_slam_ros.core.window.readings import AnchorSighting, PoseFix, Reading, Sightings, Tick

_Item = TypeVar("_Item")
_WHERE: list[Any] = [("stamp", float), ("mount", float, 3)]
_FIX = np.dtype([*_WHERE, ("source", "U64"), ("data", float, 6)])
_SIGHTING = np.dtype([*_WHERE, ("landmark", np.intp), ("data", float, SIGHTING.size + 1)])


class Moment(NamedTuple):
    tick: Tick
    arrived: Sequence[Reading]
    map_T_reckoned: Pose


class Recording(NamedTuple):
    stamps: Array
    path: Array  # by odometry, at those stamps
    keys: Indices  # the ticks whose poses are unknowns, one each second
    step_variances: Array  # from each of those to the next
    map_T_reckoned: Array
    fixes: np.ndarray
    sightings: np.ndarray
    places: Array  # of the landmarks
    is_anchor: Mask
    limits: tuple[Array, Array, Array]  # of each tick's step; of the fixes and sightings, in sigmas
    has_misses: bool  # of the pose set


def recorded(
    moments: Sequence[Moment], landmark_map: LandmarkMap, model: Model, left_out: set[Any]
) -> Recording:
    """Without the readings at either end, which a delay would take past the odometry."""
    ticks = [moment.tick for moment in moments]
    stamps = np.array([tick.stamp for tick in ticks])
    first, last = stamps[0] + CONSTANTS.longest_delay, stamps[-1] - CONSTANTS.longest_delay
    stride = max(round(landmark_map.config.frequency), 1)
    keys = np.arange(stamps.searchsorted(first), stamps.searchsorted(last + 1), stride)
    sums = np.cumsum([tick.step[5:] for tick in ticks], axis=0)
    var_xy, var_theta = np.diff(sums[keys], axis=0).T
    # A reading is up to half a step from its key pose.
    drift = (float(np.median(var_xy)) / 4, float(np.median(var_theta)) / 4)

    readings = [
        each for moment in moments for each in moment.arrived if first <= each.stamp <= last
    ]
    fixes, of_fixes = _fixes([each for each in readings if isinstance(each, PoseFix)], drift)
    seen, places, is_anchor, of_sightings = _sightings(
        readings, drift, landmark_map, model, left_out
    )
    of_steps = np.array([tick.step[3:5] for tick in ticks[1:]])[:, [0, 0, 1]]
    return Recording(
        stamps,
        np.array([tick.reckoning.pose for tick in ticks]),
        keys,
        np.column_stack([var_xy, var_theta]),
        np.array(moments[len(moments) // 2].map_T_reckoned),
        fixes,
        seen,
        places,
        is_anchor,
        (of_steps, of_fixes, of_sightings),
        any(tick.doubted for tick in ticks),
    )


def _fixes(fixes: list[PoseFix], drift: tuple[float, float]) -> tuple[np.ndarray, Array]:
    by_source = defaultdict(list)
    for fix in fixes:
        by_source[fix.source, fix.position is None].append(fix)
    rows, limits = [], []
    for fix in (fix for own in by_source.values() for fix in _thinned(own, 3)):
        of_position = bool(fix.position) / (fix.var_xy + drift[0])
        of_heading = (fix.heading is not None) / (fix.var_theta + drift[1])
        precisions = (of_position, of_position, of_heading)
        measured = (*(fix.position or (0.0, 0.0)), fix.heading or 0.0)
        rows.append((fix.stamp, fix.mount, fix.source, (*measured, *precisions)))
        limits.append(np.sqrt(precisions) * (fix.limit_xy, fix.limit_xy, fix.limit_theta))
    return np.array(rows, _FIX), np.reshape(limits, (-1, 3))


def _sightings(
    readings: list[Reading],
    drift: tuple[float, float],
    landmark_map: LandmarkMap,
    model: Model,
    left_out: set[Any],
) -> tuple[np.ndarray, Array, Mask, Array]:
    """Of the landmarks that were seen most, anchors first."""
    by_slot: dict[int, list[tuple[AnchorSighting | Sightings, int]]] = defaultdict(list)
    for reading in readings:
        if isinstance(reading, Sightings):
            can_start = reading.sensor.model.sightings_to_fix == 1
            for place, slot in enumerate(reading.slots[: CONSTANTS.crowded_view]):
                if can_start or landmark_map.are_mapped([slot])[0]:
                    by_slot[slot].append((reading, place))
        elif isinstance(reading, AnchorSighting):
            by_slot[reading.slot].append((reading, 0))
    anchors = landmark_map.anchors
    # Anchors are moved one by one. If most seem to be, it is the sensor that is suspect.
    doubted = len(left_out & by_slot.keys())
    if doubted >= CONSTANTS.repeats and 2 * doubted > sum(slot < len(anchors) for slot in by_slot):
        left_out = set()
    slots = [slot for slot in by_slot if len(by_slot[slot]) >= CONSTANTS.repeats]
    slots = [slot for slot in slots if slot not in left_out]
    slots.sort(key=lambda slot: (slot >= len(anchors), -len(by_slot[slot])))
    slots = slots[: CONSTANTS.diagnosis_landmarks]
    places = landmark_map.estimates(np.array(slots, np.intp))[0]

    rows, limits = [], []
    for landmark, slot in enumerate(slots):
        if slot < len(anchors):
            places[landmark] = anchors[slot].x, anchors[slot].y
        for seen, place in _thinned(by_slot[slot], CONSTANTS.diagnosis_landmarks // len(slots)):
            row = seen.rows[place] if isinstance(seen, Sightings) else np.array(seen.row)
            var_xy = drift[0] + (0.0 if isinstance(seen, Sightings) else seen.variance)
            data = (0.0, 0.0, 0.0, var_xy, drift[1], *row[:4], model.numbers[seen.sensor.name])
            rows.append((seen.stamp, seen.mount, landmark, data))
            limits.append(row[LIMITS] / np.sqrt(row[VARIANCES]))
    is_anchor = np.array(slots) < len(anchors)
    return np.array(rows, _SIGHTING), places, is_anchor, np.reshape(limits, (-1, 2))


def _thinned(items: list[_Item], times: int) -> list[_Item]:
    return items[:: -(-len(items) // (times * CONSTANTS.diagnosis_sightings))]
