"""The rows that the landmark kernel reads and writes."""

from __future__ import annotations

from mhe_slam_ros.core.bounds.polygon import SIDES
from mhe_slam_ros.core.kernels.symbolic import Layout

SIGHTING = Layout(
    values=2,
    state=9,  # its node's row of `Ego.states`
    stamp=1,
    link=3,  # node to sensor
    link_var=2,
    pose_set=5,  # a `DiscSet` that holds the sensor's pose
)
SETTINGS = Layout(
    variances=2,  # of the sensor's errors
    limits=3,  # `sensors.Limits`
    reach=2,  # min_range, max_range
    drift=2,  # variance per second of odometry, in position and heading
    min_sightings=1,
)

# What the kernel says of a sighting. One that DISSENTS fits the enclosure, but is far from the
# estimate. After the last two, the record is left as it was.
KEPT, SOLVED, DISSENTS, MISSED, FAILED = range(5)


def record_layout(polygons: int, solver_fields: dict[str, int]) -> Layout:
    """A landmark. All zeros is one that has not been seen."""
    return Layout(
        is_mapped=1,
        position=2,
        covariance=3,
        informativity=1,
        theory_bound=1,  # zero for none
        sightings=1,  # accepted, ever
        support=1,  # accepted since the last rebuild
        rejected=1,
        probation=1,  # in conflict until this many more sightings agree
        conflicts=1,
        origin=2,
        is_cut=polygons,
        sides=polygons * 3 * SIDES,
        **solver_fields,
    )
