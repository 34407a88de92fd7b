"""Which matches are certain, and so may cut a set.

A sighting is of a landmark that lies in its region. If all of that region is within
`landmarks.min_spacing` of all of an enclosure, there is no room in it for a second landmark.
"""

from __future__ import annotations

from math import inf

import numpy as np

from mhe_slam_ros.core.association.scans import Scan
from mhe_slam_ros.core.geometry import Indices, Mask
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.sets.disc_set import DiscSet


def are_certain(scan: Scan, slots: Indices, sensor: DiscSet, landmark_map: LandmarkMap) -> Mask:
    """`sensor` holds the sensor's pose, and owes nothing to this scan."""
    spacing = landmark_map.config.landmarks.min_spacing
    if spacing is None or sensor.radius == inf:
        return np.zeros(len(slots), bool)
    bearing, spread, near, far, radius = scan.sensor.regions(scan.rows).T
    near, ray = np.maximum(near, 0.0), np.exp(1j * (sensor.theta + bearing))
    middle = complex(sensor.x, sensor.y) + ray * (near + far) / 2
    edge = np.exp(1j * np.minimum(sensor.spread + spread, np.pi))
    sizes = np.maximum(*(abs(end * edge - (near + far) / 2) for end in (near, far)))

    corners = landmark_map.enclosures(slots).reshape(len(slots), -1, 2).view(complex)[..., 0]
    reach = np.fmax.reduce(abs(corners - middle[:, None]), axis=1)
    reach[landmark_map.in_conflict(slots)] = inf
    for row in np.flatnonzero(slots < len(landmark_map.anchors)):
        anchor = landmark_map.anchors[slots[row]]
        reach[row] = abs(complex(anchor.x, anchor.y) - middle[row]) + anchor.bound
    is_certain: Mask = reach + sizes + radius + sensor.radius < spacing
    return is_certain
