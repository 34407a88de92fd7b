"""The observations of one landmark sensor, from a message of any kind that holds detections."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Measurement, Observations
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.messages import cloud, tf_tags
from mhe_slam_ros.io.messages.detections import Detections, project
from mhe_slam_ros.io.messages.detectors import DetectorReader
from mhe_slam_ros.io.messages.fields import checked_stamp
from mhe_slam_ros.io.messages.mounts import Mounts
from mhe_slam_ros.io.messages.notes import Notes
from mhe_slam_ros.io.sensors import Source


class SightingReader:
    def __init__(self, source: Source, mounts: Mounts, notes: Notes) -> None:
        self._source, self._mounts, self._notes = source, mounts, notes
        self._lead = Delays(source.config).lead(Observations)
        self._detectors = DetectorReader(source, notes)

    def read(self, message: Any, received: float | None) -> list[Measurement]:
        if cloud.is_cloud(message):
            groups = cloud.read_cloud(message, self._source, self._notes)
        elif tf_tags.is_tf(message):
            groups = tf_tags.read_tags(message, self._source.config)
        else:
            groups = self._detectors.read(message)
        seen = [self._observe(detections, received) for detections in groups]
        return sorted((each for each in seen if each.ids), key=lambda each: each.stamp)

    def _observe(self, detections: Detections, received: float | None) -> Observations:
        source, stamp = self._source, detections.stamp
        if stamp is None:
            if received is None:
                raise InputError("the detections have no header, and so no stamp")
            self._notes.warn("the detections have no header, so their time of arrival is used")
            stamp = received
        stamp = checked_stamp(stamp, received)
        level_R_sensor, mount = self._mounts.place(source, detections, stamp - self._lead)
        values = project(detections.columns, level_R_sensor, source.config.landmarks.model)

        measured = ~np.isnan(values).any(axis=1)
        given = detections.ids if source.needs_ids else [None] * len(values)
        keep = measured & np.array([id is not None or not source.needs_ids for id in given], bool)
        if measured.any() and not keep.any():
            raise InputError(
                f"no detection has an ID: each is empty or -1 ('{source.parameter('fields.id')}'); "
                + source.without_ids
            )
        self._notes.skip(int((~measured).sum()), "the position, bearing or range is NaN or void")
        self._notes.skip(int((measured & ~keep).sum()), "the ID is empty or -1")
        ids = list(compress(given, keep.tolist()))
        noise = {name: figures[keep] for name, figures in detections.noise.items()}
        return Observations(stamp, ids, values[keep], mount, source.name or None, noise or None)
