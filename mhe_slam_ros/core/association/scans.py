"""Detections that wait for their tick, and where they lie."""

from __future__ import annotations

import heapq
from collections import deque
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.association.matching import Points
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import ARRAYS, Array, Pose
from mhe_slam_ros.core.limits import MAX_DETECTIONS_PER_SCAN, MAX_HORIZON, MAX_SENSORS
from mhe_slam_ros.core.models.sensor import VALUES, VARIANCES, Sensor
from mhe_slam_ros.core.window.odometry import SAME_STAMP


class Scan(NamedTuple):
    """All that one sensor saw at one instant."""

    stamp: float
    mount: Pose
    sensor: Sensor
    rows: Array  # of `SIGHTING`

    def points(self, frame_T_sensor: Pose) -> Points:
        model, values = self.sensor.model, self.rows.T[VALUES]
        bearings, ranges = model.polar(values, ARRAYS)
        sigmas = np.sqrt(self.rows.T[VARIANCES])
        region = model.region(values, sigmas, self.sensor.reach, ARRAYS)
        along = ((region.far - region.near) / 2) ** 2 + region.radius**2
        across = np.minimum(region.spread, 1.0) ** 2 * (ranges**2 + along) + region.radius**2
        rays = np.exp(1j * (bearings + frame_T_sensor[2]))
        units = rays[:, None].view(float)
        covariances = (along - across)[:, None, None] * units[:, :, None] * units[:, None, :]
        covariances += across[:, None, None] * np.eye(2)
        return Points(complex(*frame_T_sensor[:2]) + ranges * rays, covariances)


class ScanQueue:
    """Detections that are added one by one come out as the scan that they belong to."""

    def __init__(self, counts: dict[str, int]) -> None:
        self._counts = counts
        self._waiting: list[tuple[float, str, int, Scan]] = []
        self._added = 0
        self._done: deque[tuple[float, str, int]] = deque(maxlen=MAX_HORIZON + MAX_SENSORS)

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, stamp: float, mount: Pose, sensor: Sensor, rows: Array) -> None:
        if len(rows) > MAX_DETECTIONS_PER_SCAN:
            raise InputError(
                f"{len(rows)} detections without IDs at one instant; the limit is "
                f"{MAX_DETECTIONS_PER_SCAN}. Give one for each landmark, and not the raw scan"
            )
        self._added += 1
        scan = Scan(stamp, mount, sensor, rows)
        heapq.heappush(self._waiting, (stamp, sensor.name, self._added, scan))

    def take(self, until: float) -> list[Scan]:
        parts: dict[tuple[float, Pose, Sensor], list[Array]] = {}
        while self._waiting and self._waiting[0][0] <= until + SAME_STAMP:
            scan = heapq.heappop(self._waiting)[-1]
            parts.setdefault(scan[:3], []).append(scan.rows)
        scans = []
        for (stamp, mount, sensor), tables in parts.items():
            every = np.concatenate(tables)
            rows = every[list({row.tobytes(): at for at, row in enumerate(every)}.values())]
            self._counts["dropped_repeated"] += len(every) - len(rows)
            self._counts["dropped_unmatched"] += len(rows[MAX_DETECTIONS_PER_SCAN:])
            rows = rows[:MAX_DETECTIONS_PER_SCAN]
            content = (stamp, sensor.name, hash(rows.tobytes()))
            if content in self._done:
                self._counts["dropped_repeated"] += len(rows)
            else:
                self._done.append(content)
                scans.append(Scan(stamp, mount, sensor, rows))
        return scans
