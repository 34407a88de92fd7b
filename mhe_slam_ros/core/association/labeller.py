"""Matches the tracks around the robot to the map, all at once and anew for each scan."""

from __future__ import annotations

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.association.known import KnownLandmarks
from mhe_slam_ros.core.association.matching import GATE, Points, levers, mahalanobis, match, swept
from mhe_slam_ros.core.association.scans import Scan
from mhe_slam_ros.core.association.search import search
from mhe_slam_ros.core.association.tracks import Tracks
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Indices, Mask, Pose, aligning, compose
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.localization import Outlook
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.window.odometry import Reckoning
from mhe_slam_ros.core.window.timeline import Timeline


class Viewpoint(NamedTuple):
    """What is known of the base at a scan's stamp, before that scan."""

    stamp: float
    reckoned: Pose
    pose: Pose
    covariance: Array
    sensor_set: DiscSet

    @classmethod
    def of(cls, scan: Scan, here: Reckoning, outlook: Outlook, timeline: Timeline) -> Viewpoint:
        step = timeline.motion(scan.stamp if outlook.stamp is None else outlook.stamp, scan.stamp)
        pose = compose(outlook.prediction.map_T_reckoned, here.pose)
        _, covariance = step.predict(aligning(pose, step), outlook.prediction.covariance)
        covariance += CONSTANTS.frame_variance * np.eye(3)
        sensor_set = outlook.pose_set.moved(step.then(scan.mount))
        return cls(scan.stamp, here.pose, pose, covariance, sensor_set)

    @property
    def robot(self) -> complex:
        return complex(*self.pose[:2])

    def in_map(self, points: Points) -> Points:
        x, y, turn = aligning(self.pose, self.reckoned)
        return points.moved(complex(x, y), turn)


class Labeller:
    def __init__(self, tracks: Tracks, known: KnownLandmarks, notices: Notices) -> None:
        self._tracks, self._known, self._notices = tracks, known, notices
        self._searched, self._farthest = -inf, 0.0
        self._map_T_reckoned: Pose | None = None  # as the last search found it

    def label(self, rows: Indices, view: Viewpoint) -> tuple[Indices, Mask, bool]:
        """`rows` are the tracks of this scan.

        Returns the landmarks around, which of `rows` are none of them, and whether the scan goes on
        from landmarks that were being followed. Only then do the earlier tracks have a say.
        """
        table = self._tracks.table
        is_aligned, is_seen = bool((table["slot"][rows] >= 0).any()), np.zeros(len(table), bool)
        is_seen[rows] = True
        counts = is_seen | (is_aligned & (table["hits"] >= CONSTANTS.repeats))
        view = self._searched_view(view, counts)
        points = view.in_map(self._tracks.points)
        by_pose = swept(levers(points.places - view.robot), view.covariance).trace(0, 1, 2)
        margins = CONSTANTS.gate_sigmas * np.sqrt(by_pose + 2 * points.variances)
        radius = (abs(points.places - view.robot) + margins)[counts].max()
        # The farthest landmark must be looked for too, once it has gone.
        self._farthest = max(self._farthest, abs(points.places[rows] - view.robot).max())
        reach = min(max(radius, self._farthest), CONSTANTS.search_reach)
        near, known = self._known.around(view.robot, reach)

        # A landmark fits the track that made it wherever the robot is, so that says nothing.
        self._check_founders(rows, points, view)
        is_free = ~np.isin(near, table["slot"][counts & table["is_founder"]])
        # Where the pose is vague, clutter would often find a partner.
        is_credible = (table["hits"] >= CONSTANTS.repeats) | (by_pose < GATE * points.variances)
        is_credible &= ~table["has_moved"] | self._tracks.are_confirmed()
        asked = np.flatnonzero(counts & ~table["is_founder"] & is_credible)
        is_new = np.zeros(len(table), bool)
        if _is_lost(view):
            if radius < CONSTANTS.search_reach:
                gaps = abs(points.places[asked, None] - known.places[is_free])
                is_new[asked] = gaps.min(axis=1, initial=inf) > margins[asked]
            self._tracks.unlabel(asked[~is_new[asked]])
        elif len(asked):
            is_new[asked] = self._match(asked, points, near[is_free], known.part(is_free), view)
        return near, is_new[rows], is_aligned

    def _check_founders(self, rows: Indices, points: Points, view: Viewpoint) -> None:
        """A track that was silent for a while may have picked up the landmark next to its own."""
        table = self._tracks.table
        rows = rows[table["is_founder"][rows]]
        own, seen = self._known.points(table["slot"][rows]), points.part(rows)
        spread = swept(levers(seen.places - view.robot), view.covariance)
        spread += 2 * seen.covariances + own.covariances
        squared = mahalanobis((own.places - seen.places)[:, None].view(float), spread)
        self._tracks.unlabel(rows[squared > CONSTANTS.gate_sigmas**2])

    def _match(
        self, asked: Indices, points: Points, slots: Indices, known: Points, view: Viewpoint
    ) -> Mask:
        table = self._tracks.table
        before = table["slot"][asked]
        usual = np.where(np.isin(before, slots), slots.searchsorted(before), -1)
        # A landmark's estimate has the errors of the views that it was mapped from.
        seen = Points(points.places[asked], 2 * points.covariances[asked])
        matching = match(seen, known, view.robot, view.covariance, usual)
        found = np.append(slots, -1)[matching.partners]
        # Another track had one of them, so the odometry has slipped away from the earlier tracks.
        self._tracks.unlabel(np.isin(table["slot"], found[found >= 0]))
        table["slot"][asked] = found
        return matching.is_new

    def _searched_view(self, view: Viewpoint, counts: Mask) -> Viewpoint:
        """A pose that is too vague to match from is searched for, now and then."""
        if not _is_lost(view):
            self._map_T_reckoned = None
            return view
        table = self._tracks.table
        rows = np.flatnonzero(counts & ~table["is_founder"] & (table["hits"] >= CONSTANTS.repeats))
        is_due = abs(view.stamp - self._searched) >= CONSTANTS.search_period
        if is_due and len(rows) >= CONSTANTS.search_points:
            sharpest = np.argsort(self._tracks.points.variances[rows])[: CONSTANTS.cuts_per_tick]
            self._search(view.in_map(self._tracks.points.part(rows[sharpest])), view)
        if self._map_T_reckoned is None:
            return view
        spread = CONSTANTS.looseness * float(np.median(self._tracks.points.variances[counts]))
        covariance = np.diag([spread, spread, (CONSTANTS.found_sigma_theta / 2) ** 2])
        pose = compose(self._map_T_reckoned, view.reckoned)
        return view._replace(pose=pose, covariance=np.minimum(covariance, 1.0))

    def _search(self, seen: Points, view: Viewpoint) -> None:
        self._searched, self._map_T_reckoned = view.stamp, None
        self._known.index_all()
        reach = abs(seen.places - view.robot).max() + sqrt(GATE * view.covariance[:2, :2].trace())
        is_anywhere = reach > CONSTANTS.unlocated_sigma
        known = self._known.around(view.robot, MAX_MAGNITUDE if is_anywhere else reach)[1]
        prior = view.covariance + is_anywhere * np.diag([MAX_MAGNITUDE**2] * 2 + [0.0])
        found = search(seen, known, view.robot, prior)
        if found.correction is not None:
            self._map_T_reckoned = aligning(np.add(view.pose, found.correction), view.reckoned)
        elif found.is_ambiguous:
            self._notices.warn(
                "ambiguous",
                f"at t = {view.stamp:.1f} the pose is ambiguous: the landmarks in view fit the map "
                "in more than one place. Drive on to where it differs, or set 'initial_pose'",
            )


def _is_lost(view: Viewpoint) -> bool:
    """Whether the pose is too vague for a matching that is linear in its error."""
    sigmas = np.sqrt(view.covariance.diagonal())
    return bool(sigmas[2] > CONSTANTS.found_sigma_theta or sigmas[0] > CONSTANTS.match_sigma_xy)
