"""Follows detections from scan to scan, in the frame of the odometry.

That needs neither a pose nor a map, so it goes on while the robot is lost. It tells which
detections come again and again from one place, as those of clutter and of passers-by do not.
"""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.association.matching import GATE, Points, follow, levers, swept
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask
from mhe_slam_ros.core.kernels.rows import joined
from mhe_slam_ros.core.models.losses import cauchy_weight

TRACK = np.dtype(
    [
        ("number", np.intp),  # these rise along the table
        ("place", complex),
        ("covariance", float, (2, 2)),  # never less than one detection's, whose error may last
        ("noise", float),  # the variance of its last detection
        ("hits", np.intp),
        ("streak", np.intp),  # of scans in a row
        ("last_stamp", float),
        # Where and since when it has stood still, and the variance of that place.
        ("origin", complex),
        ("since", float),
        ("origin_variance", float),
        ("has_moved", bool),
        ("left", np.intp),  # the landmark that it has just moved away from, or -1
        ("slot", np.intp),  # of its landmark, or -1
        ("is_founder", bool),  # the landmark was made from it
    ],
    align=True,
)


class Tracks:
    def __init__(self) -> None:
        self.table = np.zeros(0, TRACK)
        self._made = 0

    @property
    def points(self) -> Points:
        return Points(self.table["place"], self.table["covariance"])

    def follow(self, seen: Points, stamp: float, robot: complex, drift: Array) -> Indices:
        """Returns each detection's row. `drift` is odometry's covariance since the last scan."""
        self._expire(stamp, robot, float(abs(seen.places - robot).max()))
        # One that moves is followed, and has little say in the alignment.
        loosened = np.where(self.table["has_moved"], CONSTANTS.looseness, 1.0)[:, None, None]
        known = Points(self.table["place"], loosened * self.table["covariance"])
        rows, (x, y, turn), covariance, _ = follow(seen, known, robot, drift)

        # The tracks move instead of the detections, so that the frame stays the odometry's.
        table = self.table
        for name in ("place", "origin"):
            table[name] = robot + (table[name] - robot - complex(x, y)) * np.exp(-1j * turn)
        growth = swept(levers(table["place"] - robot), covariance)
        table["covariance"] += growth

        old, again = rows[rows >= 0], seen.part(rows >= 0)
        before = self.points.variances[old]
        table["place"][old] += (
            before / (before + again.variances) * (again.places - table["place"][old])
        )
        table["covariance"][old] = again.covariances
        self._hold_origins(old, robot, covariance)
        if (rows < 0).any():
            rows[rows < 0] = self._begin(seen.part(rows < 0), stamp)
        self.table["noise"][rows] = seen.variances
        streaks = self.table["streak"][rows] + 1
        self.table["streak"] = 0
        self.table["streak"][rows] = streaks
        self.table["hits"][rows] += 1
        self.table["last_stamp"][rows] = stamp
        return rows

    def restart_moved(self, rows: Indices, stamp: float) -> list[int]:
        """Those that have left their origin begin again. Returns the landmarks that they were."""
        table, variances = self.table, self.points.variances[rows]
        apart = abs(table["place"][rows] - table["origin"][rows])
        is_moved = apart**2 > GATE * (variances + table["origin_variance"][rows])
        if not is_moved.any():
            return []
        rows = rows[is_moved]
        # One that has stood for long may only look different from here. Moving on again settles it.
        is_young = stamp - table["since"][rows] < CONSTANTS.looseness * CONSTANTS.confirm_seconds
        gone = np.where(table["is_founder"], table["slot"], table["left"])[rows[is_young]]
        table["left"][rows] = np.where(is_young, -1, table["slot"][rows])
        table["origin"][rows], table["origin_variance"][rows] = (
            table["place"][rows],
            variances[is_moved],
        )
        table["since"][rows], table["hits"][rows], table["has_moved"][rows] = stamp, 1, True
        self.unlabel(rows)
        return [*gone[gone >= 0].tolist()]

    def take_over(self, row: int, rows: Indices) -> bool:
        """A track right beside one that was not among `rows` has been taking its detections."""
        table, variances = self.table, self.points.variances
        gaps = abs(table["place"] - table["place"][row])
        is_near = gaps < CONSTANTS.gate_sigmas * np.sqrt(2 * (variances + variances[row]))
        is_near[rows] = False
        for other in np.flatnonzero(is_near & (table["slot"] >= 0))[:1]:
            table[["slot", "is_founder"]][row] = table[["slot", "is_founder"]][other]
            self.unlabel(np.array([other]))
        return bool(table["slot"][row] >= 0)

    def unlabel(self, rows: Indices | Mask) -> None:
        self.table["slot"][rows], self.table["is_founder"][rows] = -1, False

    def are_confirmed(self) -> Mask:
        """Whether each has stood still for long enough to be a landmark."""
        table = self.table
        needed = np.where(table["has_moved"], CONSTANTS.looseness, 1.0) * CONSTANTS.confirm_seconds
        is_old = table["last_stamp"] - table["since"] >= needed - 1e-6
        is_frequent = (table["hits"] > CONSTANTS.repeats) | (table["streak"] >= CONSTANTS.repeats)
        is_confirmed: Mask = is_old & is_frequent
        return is_confirmed

    def _hold_origins(self, rows: Indices, robot: complex, covariance: Array) -> None:
        """One thing that moves drags the frame along. Enough that stand still put that right."""
        table = self.table
        jacobians = levers(table["place"] - robot)
        growth = swept(jacobians, covariance).trace(0, 1, 2)
        if len(rows) >= CONSTANTS.search_points:
            offsets = (table["place"] - table["origin"])[rows]
            variances = self.points.variances[rows] + table["origin_variance"][rows]
            weights = cauchy_weight(abs(offsets) ** 2 / variances, 1.0) / variances
            weighted = (jacobians[rows] * weights[:, None, None]).reshape(-1, 3).T
            information = weighted @ jacobians[rows].reshape(-1, 3)
            information += np.linalg.inv(CONSTANTS.looseness**2 * covariance)
            correction = np.linalg.solve(information, weighted @ offsets.view(float))
            table["origin"] += (jacobians @ correction) @ (1, 1j)
            growth[rows] = 0.0
        table["origin_variance"] += growth

    def _begin(self, seen: Points, stamp: float) -> Indices:
        new, first = np.zeros(len(seen.places), TRACK), len(self.table)
        new["number"] = self._made + np.arange(len(new))
        new["place"] = new["origin"] = seen.places
        new["covariance"], new["origin_variance"] = seen.covariances, seen.variances
        new["since"], new["slot"], new["left"] = stamp, -1, -1
        self.table, self._made = joined([self.table, new]), self._made + len(new)
        return np.arange(first, len(self.table))

    def _expire(self, stamp: float, robot: complex, farthest: float) -> None:
        """A track may be silent for longer the more it was seen, while it stays near and sharp."""
        table, silence = self.table, stamp - self.table["last_stamp"]
        patience = np.minimum(table["hits"] * CONSTANTS.seconds_per_hit, CONSTANTS.track_seconds)
        is_sharp = self.points.variances < CONSTANTS.track_blur * table["noise"]
        is_kept = (silence <= patience) & (is_sharp | (silence <= CONSTANTS.seconds_per_hit))
        if len(table) > 2 * CONSTANTS.crowded_view:
            is_near = abs(table["place"] - robot) < CONSTANTS.sight_margin * farthest
            is_kept &= is_near | (silence <= CONSTANTS.seconds_per_hit)
        if not is_kept.all():
            self.table = table.compress(is_kept)
