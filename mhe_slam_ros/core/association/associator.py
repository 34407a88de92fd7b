"""The stage that names detections: scan to tracks, tracks to the map, and new landmarks."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf

import numpy as np

from mhe_slam_ros.core.association.certainty import are_certain
from mhe_slam_ros.core.association.known import KnownLandmarks
from mhe_slam_ros.core.association.labeller import Labeller, Viewpoint
from mhe_slam_ros.core.association.scans import Scan, ScanQueue
from mhe_slam_ros.core.association.tracks import Tracks
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Indices, Mask, compose
from mhe_slam_ros.core.localization import Outlook
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.sensor import VOUCHES
from mhe_slam_ros.core.window.odometry import Reckoning
from mhe_slam_ros.core.window.timeline import Timeline

Named = tuple[Scan, list[int]]  # with the slot of each row


class Associator:
    def __init__(
        self, landmark_map: LandmarkMap, notices: Notices, on_removal: Callable[[list[int]], None]
    ) -> None:
        self._map, self._notices = landmark_map, notices
        self._known = KnownLandmarks(landmark_map, notices, on_removal)
        self._window_seconds = landmark_map.config.horizon / landmark_map.config.frequency
        notices.count("dropped_unmatched", 0)

    def restart(self, timeline: Timeline) -> ScanQueue:
        """Returns where to put the detections."""
        self._timeline, self._tracks = timeline, Tracks()
        self._labeller = Labeller(self._tracks, self._known, self._notices)
        self._scans = ScanQueue(self._notices.counts)
        self._last: tuple[float, Reckoning] | None = None
        self._unnamed: deque[tuple[Scan, Indices]] = deque()  # with the numbers of their tracks
        self._seeded: dict[int, float] = {}  # by slot: when its first polygon was last begun
        return self._scans

    def name(self, until: float, outlook: Outlook) -> list[Named]:
        """Of the scans that are due, the detections whose landmark is known."""
        self._known.tick += 1
        named = []
        for scan in self._scans.take(until):
            if self._timeline.is_late(scan.stamp):
                self._notices.counts["dropped_late"] += len(scan.rows)
            else:
                named += self._name(scan, outlook)
        return named

    def _name(self, scan: Scan, outlook: Outlook) -> list[Named]:
        tracks, known, here = self._tracks, self._known, self._timeline.odometry.at(scan.stamp)
        rows = self._follow(scan, here)
        if gone := known.forget(tracks.restart_moved(rows, scan.stamp)):
            tracks.unlabel(np.isin(tracks.table["slot"], gone))
        known.sweep(tracks.table["slot"][tracks.table["slot"] >= 0])

        view = Viewpoint.of(scan, here, outlook, self._timeline)
        near, is_new, is_aligned = self._labeller.label(rows, view)
        earlier = self._found(scan, rows, is_new) if outlook.can_map else []
        if is_aligned and outlook.can_map:
            sensor = compose(view.pose, scan.mount)
            if removed := known.review(scan, sensor, tracks.table["slot"][rows], near):
                tracks.unlabel(np.isin(tracks.table["slot"], removed))
        slots = tracks.table["slot"][rows]

        self._keep_unnamed(scan, rows, slots < 0)
        if (slots < 0).all():
            return earlier
        scan, slots = scan._replace(rows=scan.rows[slots >= 0]), slots[slots >= 0]
        scan.rows[:, VOUCHES] *= are_certain(scan, slots, view.sensor_set, self._map)
        named = [*earlier, (scan, slots.tolist())]
        for each in named:
            self._seed_enclosures(*each, scan.stamp)
        return named

    def _follow(self, scan: Scan, here: Reckoning) -> Indices:
        stamp, before = self._last or (scan.stamp, here)
        self._last = scan.stamp, here
        step = self._timeline.odometry.motion(before, here, abs(scan.stamp - stamp))
        # Twice the sigmas, since one jolt would cost every track.
        drift = 4 * np.diag([step.var_xy, step.var_xy, step.var_theta])
        drift += CONSTANTS.frame_variance * np.eye(3)
        seen = scan.points(compose(here.pose, scan.mount))
        return self._tracks.follow(seen, scan.stamp, complex(*here.pose[:2]), drift)

    def _found(self, scan: Scan, rows: Indices, is_new: Mask) -> list[Named]:
        """Make landmarks of the new tracks that are confirmed. Returns their sightings so far."""
        table = self._tracks.table
        ready = rows[is_new & self._tracks.are_confirmed()[rows]]
        spacing = self._map.config.landmarks.min_spacing or 0.0
        founded = []
        for row in ready.tolist():
            if self._tracks.take_over(row, rows) or self._map.is_paused:
                continue
            gaps = abs(table["place"][table["slot"] >= 0] - table["place"][row])
            if gaps.min(initial=inf) > spacing / 2:
                table["slot"][row], table["is_founder"][row] = self._known.found(), True
                self._seeded.pop(table["slot"][row], None)
                founded.append(row)
        if not founded or len(scan.rows) > CONSTANTS.crowded_view:
            return []
        earlier = []
        for old, numbers in self._unnamed:
            own, which = (numbers[:, None] == table["number"][founded]).nonzero()
            is_still = old.stamp >= table["since"][founded][which]
            if is_still.any() and not self._timeline.is_late(old.stamp):
                sightings = old._replace(rows=old.rows[own[is_still]])
                sightings.rows[:, VOUCHES] = 0.0
                earlier.append((sightings, table["slot"][founded][which[is_still]].tolist()))
                self._notices.count("dropped_unmatched", -int(is_still.sum()))
        return earlier

    def _keep_unnamed(self, scan: Scan, rows: Indices, is_unnamed: Mask) -> None:
        """They count once their track has become a landmark, if they are still in the window."""
        self._notices.count("dropped_unmatched", int(is_unnamed.sum()))
        while self._unnamed and self._unnamed[0][0].stamp < scan.stamp - self._window_seconds / 2:
            self._unnamed.popleft()
        if is_unnamed.any():
            numbers = self._tracks.table["number"][rows[is_unnamed]]
            self._unnamed.append((scan._replace(rows=scan.rows[is_unnamed]), numbers))

    def _seed_enclosures(self, scan: Scan, slots: list[int], now: float) -> None:
        """One sighting says which landmark an ID stands for, so it is certain by definition.

        Another may take its place only when it has left the window and has cut nothing.
        """
        if self._map.config.landmarks.min_spacing is None:
            return
        is_bare = ~self._map.records[slots, self._map.layout["is_cut"]].any(axis=1)
        for row in np.flatnonzero(is_bare).tolist():
            waited = now - self._seeded.get(slots[row], -inf)
            if waited > 2 * self._window_seconds and self._map.is_removable(slots[row]):
                self._seeded[slots[row]], scan.rows[row, VOUCHES] = now, 1.0
