"""The rows that the landmark kernel reads and writes."""

from __future__ import annotations

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.models.sensor import SIGHTING
from mhe_slam_ros.core.sets.polygon import SIDES

# A sighting, with all that is known of where it was made from.
UPDATE = Layout(
    **SIGHTING.sizes,
    state=9,  # its tick's row of `Poses.states`, in the frame of the landmark's estimate
    stamp=1,
    tick=1,
    offset=3,
    drift=2,  # the variances of the offset
    pose_set=5,  # a `DiscSet` that holds the sensor's pose
    reach=2,
    drift_rate=2,  # the odometry's variances per second
    model=1,  # its index in `models_of`
    is_refused=1,  # by the joint window's gate
    has_supports=1,
    supports=CONSTANTS.directions,  # of where a sliced pose set allows the landmark
)

# What the kernel says of a sighting. One that DISAGREES fits the enclosure but is far from the
# estimate. One that is GATED is so far that it is left out, though it disproves no limit. From
# GATED on, the record stays as it was.
KEPT, SOLVED, DISAGREES, GATED, MISSED, FAILED = range(6)


# How every record begins.
HEAD = Layout(
    is_mapped=1,
    position=2,
    covariance=3,
    informativity=1,
    theory_bound=1,  # zero for none
    sightings=1,  # accepted, ever
    support=1,  # accepted since it last started again
    rejected=1,
    probation=1,  # in conflict until this many more sightings agree
)


def record_layout(polygons: int, solver_fields: dict[str, int]) -> Layout:
    """A landmark. All zeros is one that has not been seen."""
    return Layout(
        **HEAD.sizes,
        conflicts=1,
        submap=1,  # whose frame the position is in; zero for the map's own
        key_until=1,  # sightings before this tick are the joint window's to estimate with
        model=1,  # whose solver has last run
        origin=2,
        is_cut=polygons,
        sides=polygons * 3 * SIDES,
        last_stamp=1,
        **solver_fields,
    )
