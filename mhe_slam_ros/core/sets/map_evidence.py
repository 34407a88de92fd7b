"""Turns sightings of mapped landmarks into constraints on the pose."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from math import inf
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, compose
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Layout, largest, smallest
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import record_layout
from mhe_slam_ros.core.models import factors
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.models.sensor import SIGHTING, models_of
from mhe_slam_ros.core.schemes.base import Poses
from mhe_slam_ros.core.sets.belief import MapEvidence
from mhe_slam_ros.core.sets.polygon import SIDES, Polygon
from mhe_slam_ros.core.sets.set_kernels import CONSTRAINT
from mhe_slam_ros.core.sets.sliced_set import NORMALS
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings, Window

_FROM = Layout(pose=3, offset=3, limits=2, drift=2, reach=2)
_ROW = Layout(**CONSTRAINT.sizes, size=1, fits_estimate=1, can_cut=1)
_SIZE, _FITS, _CAN_CUT = (_ROW.at(name) for name in ("size", "fits_estimate", "can_cut"))


class _View(NamedTuple):
    """Those of one instant's sightings whose landmarks have a bound."""

    sightings: Sightings
    rows: Array  # of `_ROW`
    fitting: list[int]  # the slots of those that fit the estimate


class EvidenceGatherer:
    """A view with few landmarks cannot outvote a wrong one, so the views before it join in."""

    def __init__(self, config: Config, landmark_map: LandmarkMap) -> None:
        self._map = landmark_map
        polygons = config.landmarks.outliers + 1
        self._width = record_layout(polygons, {}).size
        self._kernels = [
            Vectorised(_function(model, polygons), config.compile, meets_nan=False)
            for model in models_of(config)
        ]
        self._quorum = CONSTANTS.quorum * polygons
        self._earlier: list[_View] = []  # newest first

    def restart(self) -> None:
        self._earlier = []

    def gather(
        self,
        window: Window,
        seen: list[Sightings],
        poses: Poses,
        since: int,
        motion: Callable[[float, float], Motion],
    ) -> dict[int, MapEvidence]:
        """By tick, from the sightings that have just arrived. None from before `since` count."""
        evidence, since = {}, max(since, window.ticks[0].number)
        for sightings in seen:
            view = self._view(sightings, poses.at(sightings.tick)[:3])
            if view is None or sightings.tick < since:
                continue
            views, fitting = [view], len(view.fitting)
            for earlier in self._earlier if fitting else ():
                if fitting < self._quorum and earlier.sightings.tick >= since:
                    views.append(earlier)
                    fitting += len(earlier.fitting)
            if fitting:
                self._earlier = [view, *self._earlier[: self._quorum - 1]]
            evidence[sightings.tick] = _joined(views, window.at(sightings.tick).stamp, motion)
        return evidence

    def _view(self, sightings: Sightings, pose: Array) -> _View | None:
        if sightings.offset.limit_xy == inf:
            return None
        slots, sensor = np.array(sightings.slots), sightings.sensor
        records = self._map.records[slots, : self._width]
        submaps = records[:, self._map.layout.at("submap")].astype(np.intp)
        origins = self._map.submaps.origins.take(submaps, axis=0)
        seen_from = (*pose.tolist(), *sightings.offset, *sensor.reach)
        rows = self._kernels[sensor.model_index](records, origins, sightings.rows, seen_from)
        (chosen,) = rows[:, _CAN_CUT].nonzero()
        if not len(chosen):
            return None
        if len(chosen) > CONSTANTS.cuts_per_tick:
            chosen = chosen[rows[chosen, _SIZE].argsort()[: CONSTANTS.cuts_per_tick]]
        rows = rows.take(chosen, axis=0)
        return _View(sightings, rows, slots[chosen[rows[:, _FITS] > 0]].tolist())


def _joined(
    views: list[_View], stamp: float, motion: Callable[[float, float], Motion]
) -> MapEvidence:
    """The first is of the tick at `stamp`, and odometry leads back to the others."""
    parts, fitting = [views[0].rows], set(views[0].fitting)
    for sightings, rows, slots in views[1:]:
        offset = motion(stamp, sightings.stamp).then(sightings.mount)
        if offset.limit_xy < inf:
            parts.append(rows.copy())
            parts[-1][:, :5] = offset[:5]
            fitting.update(slots)
    rows = np.concatenate(parts)
    return MapEvidence(rows[:, : CONSTRAINT.size], rows[:, _FITS] > 0, len(fitting))


@lru_cache
def _function(model: LandmarkModel, polygons: int) -> ca.Function:
    """(a record's first fields, its submap's origin, `SIGHTING`, `_FROM`) -> `_ROW`."""
    (record_row, record), origin = record_layout(polygons, {}).symbols("r"), ca.SX.sym("origin", 3)
    (sighting_row, sighting), (from_row, seen_from) = SIGHTING.symbols("s"), _FROM.symbols("f")
    each = (Polygon(*ca.vertsplit(one, SIDES)) for one in ca.vertsplit(record["sides"], 3 * SIDES))
    corners = ca.vertcat(*(ca.horzcat(*polygon.corners()) for polygon in each))
    along = ca.horzsplit(corners @ NORMALS[: len(NORMALS) // 2].T)
    supports = ca.vertcat(*map(largest, along), *(-smallest(column) for column in along))
    region = model.region(sighting["values"], sighting["limits"], seen_from["reach"], ca)

    # Cutting less is always safe, so one that is well past its limit by the estimate does not.
    x, y, _ = compose(origin, ca.vertcat(record["position"], 0), ca)
    state, data = ca.vertcat(seen_from["pose"], x, y), factors.SIGHTING.pack(seen_from | sighting)
    errors = factors.sighting_function(model)(state, data)[:: 1 + state.numel()]
    limits = (sighting["limits"] / ca.sqrt(sighting["variances"]))[: errors.numel()]
    is_bounded = smallest(record["is_cut"]) * record["is_mapped"] * (record["probation"] == 0)
    row = {
        "way": ca.vertcat(seen_from["offset"], seen_from["limits"], *region),
        "landmark": supports + ca.DM(NORMALS) @ record["origin"],
        "size": ca.sum1(supports),
        "fits_estimate": ca.mmin(ca.fabs(errors) - limits <= CONSTANTS.robust_sigmas),
        "can_cut": is_bounded * sighting["vouches"],
    }
    return ca.Function("evidence", [record_row, origin, sighting_row, from_row], [_ROW.pack(row)])
